"""Products and powers of columns, shared up to the order of their factors.

Merging factors may widen a domain, as in x**0.5 * x**0.5 = x. The columns that restricted it stay defined,
and `layout.domain_columns` keeps them on the tape.
"""

from functools import reduce

import numpy as np

from gossip_jax.model.reformulation.columns import ONE, Columns, Form, Monomial
from gossip_jax.model.ties import exact_inverse, exact_product, exact_sum

MAX_FACTORS = 6  # a longer product is treated as one factor, so that a long chain lifts in linear time
_TIMES_ARGUMENT = {"log": "xlogx", "exp": "xexpx"}


def factors(columns: Columns, column: int) -> Monomial:
    return columns.monomials.get(column, ((column, 1.0),))


def has_nonnegative_factors(columns: Columns, monomial: Monomial) -> bool:
    """Tell whether no base can be negative, by its bounds or because its exponent is a fraction."""
    return all(exponent % 1 or columns.lowest(base) >= 0 for base, exponent in monomial)


def _define(columns: Columns, monomial: Monomial, kind: str, args: tuple, data: float | None = None) -> int:
    if monomial in columns.by_monomial:
        return columns.by_monomial[monomial]
    column = columns.define(kind, args, data)
    if len(monomial) <= MAX_FACTORS:
        columns.monomials[column] = monomial
        columns.by_monomial[monomial] = column
    return column


def _plain_power(columns: Columns, base: int, exponent: float) -> int:
    return base if exponent == 1 else _define(columns, ((base, exponent),), "power", (base,), exponent)


def _plain_product(columns: Columns, a: int, b: int) -> int:
    """Return the product of columns with no factor in common."""
    monomial = tuple(sorted(factors(columns, a) + factors(columns, b)))
    for numerator, other in (a, b), (b, a):
        definition = columns.definitions[other]
        if definition.kind == "power" and definition.data == -1:
            return _define(columns, monomial, "quotient", (numerator, *definition.args))
    return _define(columns, monomial, "product", (min(a, b), max(a, b)))


def rebuild(columns: Columns, exponents: dict[int, float]) -> int:
    """Return the column of the product of these powers, which is ONE if there are none."""
    powers = [_plain_power(columns, base, e) for base, e in sorted(exponents.items()) if e]
    return reduce(lambda a, b: _plain_product(columns, a, b), powers) if powers else ONE


def _fuse(columns: Columns, exponents: dict[int, float]) -> float | None:
    """Replace a pair x, f(k x) by (k x) f(k x) for f = log or exp, and return the coefficient 1 / k."""
    for base, exponent in exponents.items():
        kind, args, _ = columns.definitions[base]
        if exponent != 1 or kind not in _TIMES_ARGUMENT:
            continue
        k, x = (1.0, args[0]) if args[0] in exponents else columns.split(columns.expand(args[0]))
        if exponents.get(x) == 1 and not np.ndim(k) and (not columns.exact or exact_inverse(k)):
            del exponents[base], exponents[x]
            fused = columns.define(_TIMES_ARGUMENT[kind], args)
            exponents[fused] = exponents.get(fused, 0.0) + 1
            return 1 / k
    return None


def product(columns: Columns, a: int, b: int) -> Form:
    kind, args, _ = columns.definitions[max(a, b)]
    if kind in _TIMES_ARGUMENT and args == (min(a, b),):  # before a monomial argument is taken apart
        return {columns.define(_TIMES_ARGUMENT[kind], args): 1.0}
    exponents = dict(factors(columns, a))
    repeated = False
    for base, exponent in factors(columns, b):
        if base in exponents:
            repeated = True
            if not exact_sum(exponents[base], exponent):
                return {columns.define("product", (min(a, b), max(a, b))): 1.0}
        exponents[base] = exponents.get(base, 0.0) + exponent
    coefficient = _fuse(columns, exponents)
    if coefficient is None and not repeated:
        return {_plain_product(columns, a, b): 1.0}
    if a == b:
        return {power(columns, a, 2.0): 1.0}
    return {rebuild(columns, exponents): coefficient or 1.0}


def power(columns: Columns, base: int, exponent: float) -> int:
    """Return the column of `base ** exponent`, for an exponent other than 0."""
    inner = factors(columns, base)
    if exponent == 1 or base not in columns.monomials:
        return _plain_power(columns, base, exponent)
    # (x y)**p = x**p y**p needs a whole p, or factors that are not negative.
    spreads = exponent.is_integer() or has_nonnegative_factors(columns, inner)
    if not spreads or not all(exact_product(e, exponent) for _, e in inner):
        return columns.define("power", (base,), exponent)
    monomial = tuple((x, e * exponent) for x, e in inner)
    if len(monomial) == 1:
        return _plain_power(columns, *monomial[0])
    return _define(columns, monomial, "power", (base,), exponent)

"""Norms, squares over a positive denominator, logarithms of sums of exponentials, and their products."""

import numpy as np

from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import function, multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.ranges import sign_of


def _summands(columns: Columns, column: int, kind: str, data: float | None) -> dict[int, Number] | None:
    """Return the weight of each operand, and of ONE, if the column is a positive sum of one function."""
    weights = {}
    for term, value in columns.expand(column).items():
        if not always(value > 0):
            return None
        if term == ONE:
            weights[ONE] = value
        elif columns.definitions[term].kind == kind and columns.definitions[term].data == data:
            weights[columns.definitions[term].args[0]] = value
        else:
            return None
    return weights


def _tree(columns: Columns, kind: str, forms: list[Form]) -> int:
    """Define an associative function of all the forms, as a balanced tree of pairs."""
    level = list(map(columns.column, forms))
    while len(level) > 1:
        pairs = list(zip(level[::2], level[1::2], strict=False))
        if any(a == b for a, b in pairs):  # a term needs two columns
            pairs = [(a, columns.define("sum", (b,), {b: 1.0})) for a, b in pairs]
        level = [*(columns.define(kind, pair) for pair in pairs), *level[2 * len(pairs) :]]
    return level[0]


def _norm(columns: Columns, column: int) -> Form | None:
    _, (operand,), exponent = columns.definitions[column]
    squares = _summands(columns, operand, "power", 2.0) if 0.5 <= exponent < 1 else None
    if squares is None or len(squares) < 2:
        return None
    legs = [
        columns.scale({ONE: 1.0} if x == ONE else columns.expand(x), compact(np.sqrt(weight)))
        for x, weight in squares.items()
    ]
    columns.excuse(column, keep=[operand])
    return {monomials.power(columns, _tree(columns, "hypot", legs), 2 * exponent): 1.0}


def _squares_over(columns: Columns, column: int) -> Form | None:
    if len(monomials.factors(columns, column)) > 2:
        return None  # a signomial's hull serves it better
    numerator, y = columns.definitions[column].args
    squares = _summands(columns, numerator, "power", 2.0)
    if squares is None or not variable_part(squares) or y in squares or sign_of(columns, {y: 1.0}) <= 0:
        return None
    return {
        monomials.power(columns, y, -1.0) if x == ONE else columns.define("square_over", (x, y)): weight
        for x, weight in squares.items()
    }


def _log_sum_exp(columns: Columns, column: int) -> Form | None:
    terms = _summands(columns, columns.definitions[column].args[0], "exp", None)
    if terms is None or not variable_part(terms):
        return None
    exponents = [
        columns.add({} if x == ONE else dict(columns.expand(x)), {ONE: compact(np.log(weight))})
        for x, weight in terms.items()
    ]
    columns.excuse(column, keep=columns.definitions[column].args)
    return {_tree(columns, "logaddexp", exponents): 1.0}


_RULES = {"power": _norm, "quotient": _squares_over, "log": _log_sum_exp}


def with_convex_terms(columns: Columns, form: Form) -> Form:
    """Put one convex term in place of each norm, sum of squares over a denominator, and log-sum-exp."""
    kinds = {c: columns.definitions[c].kind for c in variable_part(form)}
    tried = {c: _RULES[kind](columns, c) for c, kind in kinds.items() if kind in _RULES}
    found = {c: new for c, new in tried.items() if new is not None}
    if not found:
        return form
    total = {column: value for column, value in form.items() if column not in found}
    for column, new in found.items():
        columns.add(total, new, form[column])
    return total


def merged_exponentials(columns: Columns, column: int) -> Form | None:
    """Return a product with one exponential in place of several, or of a root or reciprocal of one."""
    exponents = dict(columns.monomials.get(column, ()))
    merged = {x: e for x, e in exponents.items() if columns.definitions[x].kind == "exp"}
    if len(merged) < 2 and all(e >= 1 for e in merged.values()):
        return None
    total: Form = {}
    for x in merged:
        columns.add(total, columns.expand(columns.definitions[x].args[0]), exponents.pop(x))
    return multiply(columns, {monomials.rebuild(columns, exponents): 1.0}, function(columns, "exp", total))

"""Lifting powers whose exponent is not one number: a variable, or data that differ by scenario."""

import numpy as np

from gossip_jax.model.graph import Number
from gossip_jax.model.reformulation import jumps
from gossip_jax.model.reformulation.algebra import function, multiply, power
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.discrete import grid
from gossip_jax.model.reformulation.ranges import form_range, sign_of

FEW_EXPONENTS = 4  # values of a scenario-dependent exponent that get a power each, which is tighter
_SMALL_EXPONENT = 0.1  # from here up, _SHIFT ** exponent is under 1e-30
_SHIFT = 1e-300  # keeps x = 0 in the domain of exp(p log x)


def constant_power(columns: Columns, base: Form, exponent: Number) -> Form:
    """Lift the power with an exponent that is data."""
    return _scenario_power(columns, base, exponent) if np.ndim(exponent) else power(columns, base, exponent)


def _scenario_power(columns: Columns, form: Form, exponents: Number) -> Form:
    """Sum powers, each switched on in its own scenarios and given the harmless base 1 in the others."""

    def base(active: np.ndarray, shift: float = 0.0) -> Form:
        return columns.add(columns.scale(form, active * 1.0), {ONE: 1.0}, np.where(active, shift, 1.0))

    values = np.unique(exponents)
    if len(values) > FEW_EXPONENTS:
        values = values[(values % 1 == 0) | ((values > 0) & (values < _SMALL_EXPONENT))]
    total: Form = {}
    for value in values.tolist():
        columns.add(total, power(columns, base(exponents == value), value), (exponents == value) * 1.0)
    rest = ~np.isin(exponents, values)
    if rest.any():
        logarithm = function(columns, "log", base(rest, _SHIFT))
        columns.add(total, function(columns, "exp", columns.scale(logarithm, exponents)), rest * 1.0)
    return total


def of_positive(columns: Columns, base: Form, exponent: Form) -> Form:
    return function(columns, "exp", multiply(columns, exponent, function(columns, "log", base)))


def _shifted(columns: Columns, base: Form) -> Form:
    """Move a base that is not negative off 0, by less than any result shows."""
    column = columns.column(base)
    columns.conditions.append({column: 1.0})  # or its range, rounded outward, would swallow the shift
    return {column: 1.0, ONE: _SHIFT}


def _vanishes(columns: Columns, is_zero: Form, exponent: Form) -> Form:
    """Test that the power is 0, given the test that its base is. That base excludes negative exponents."""
    least = form_range(columns, exponent).lo
    if least > 0:
        return is_zero
    if least < 0:
        columns.conditions.append(columns.add(jumps.step(columns, exponent), is_zero, -1.0))
    is_positive = jumps.complement(columns, jumps.step(columns, columns.scale(exponent, -1.0)))
    return jumps.both(columns, is_zero, is_positive)


def _of_nonnegative(columns: Columns, base: Form, exponent: Form) -> Form:
    """Lift the power of a base that may be 0, which gives 0 for a positive exponent and 1 for 0."""
    if form_range(columns, base).lo > 0:
        return of_positive(columns, base, exponent)
    points = 1 if is_constant(base) else grid(columns, base)
    if not points and not columns.exact and form_range(columns, exponent).lo >= _SMALL_EXPONENT:
        return of_positive(columns, _shifted(columns, base), exponent)

    is_zero = jumps.step(columns, columns.scale(base, -1.0))
    vanishes = _vanishes(columns, is_zero, exponent)
    if points:  # 1 stands in for 0, which keeps the logarithm's range narrow
        stand_in = columns.add(dict(base), is_zero)
        if not is_constant(base):
            columns.conditions.append({columns.column(stand_in): 1.0, ONE: -1 / points})
        return columns.add(of_positive(columns, stand_in, exponent), vanishes, -1.0)
    stand_in = columns.add(dict(base), is_zero, _SHIFT) if columns.exact else _shifted(columns, base)
    remains = jumps.switch(columns, jumps.complement(columns, vanishes))
    return multiply(columns, remains, of_positive(columns, stand_in, exponent))


def _is_odd(columns: Columns, whole: Form) -> Form:
    """Test a whole number. The test's jumps lie halfway between those, where rounding cannot reach."""
    pairs = function(columns, "floor", columns.add({ONE: 0.25}, whole, 0.5))
    return jumps.step(columns, columns.add(columns.add({ONE: -0.5}, whole), pairs, -2.0))


def variable_power(columns: Columns, base: Form, exponent: Form) -> Form:
    """Lift a power as in Python: a negative base needs a whole exponent, and an odd one keeps its sign."""
    if is_constant(exponent):
        return constant_power(columns, base, exponent.get(ONE, 0.0))
    if sign_of(columns, base) > 0:
        return _of_nonnegative(columns, base, exponent)
    is_negative = jumps.complement(columns, jumps.step(columns, base))
    if grid(columns, exponent) != 1:
        fraction = columns.add(dict(exponent), function(columns, "floor", exponent), -1.0)
        columns.conditions.append(columns.add(jumps.complement(columns, is_negative), fraction, -1.0))
    sign = columns.add({ONE: 1.0}, jumps.both(columns, is_negative, _is_odd(columns, exponent)), -2.0)
    return multiply(columns, sign, _of_nonnegative(columns, function(columns, "abs", base), exponent))

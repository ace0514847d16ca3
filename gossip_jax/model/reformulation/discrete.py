"""Which columns and forms take only isolated values, and what those values are."""

import math
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gossip_jax.model.graph import Number
from gossip_jax.model.reformulation.columns import ONE, Columns, Definition, Form, variable_part
from gossip_jax.operations import EPS, Operation

_FINEST_GRID = 10_000  # points in a unit: on a finer grid, almost any coefficient would pass for a fraction
_ROUNDING = 4 * EPS  # relative: what a few operations may do to a fraction
_MOST_POINTS = 1 << 14  # that are listed for one form, which takes about as long as lifting a few terms
_MOST_VALUES = 1 << 22  # the same, counted in all scenarios


class Discreteness(IntEnum):
    """What is known of a column's values. Each member says more than the one before."""

    ANY = 0
    ISOLATED = 1
    WHOLE = 2


def has_whole_numbers(form: Form) -> bool:
    return all(np.all(value % 1 == 0) for value in form.values())


def _values(definition: Definition, known: list[int]) -> Discreteness:
    kind, args, data = definition
    if definition.operation and definition.operation.integral:
        return Discreteness.WHOLE
    least = Discreteness(min((known[arg] for arg in args), default=Discreteness.WHOLE))
    if least < Discreteness.WHOLE or kind in ("product", "abs"):
        return least
    keeps_whole = has_whole_numbers(data) if kind == "sum" else kind == "power" and data > 0 and data % 1 == 0
    return Discreteness.WHOLE if keeps_whole else Discreteness.ISOLATED


def values_of(columns: Columns, form: Form) -> Discreteness:
    """Return the least that is known of a form's columns."""
    known = columns.values
    for column in range(len(known), max(form, default=ONE) + 1):
        if column < columns.inputs:
            known.append(Discreteness.WHOLE if column in columns.integers else Discreteness.ANY)
        else:
            known.append(_values(columns.definitions[column], known))
    return Discreteness(min((known[column] for column in form if column != ONE), default=Discreteness.WHOLE))


def grid(columns: Columns, form: Form) -> int | None:
    """Find a number whose product with the form is always whole, if its coefficients are simple fractions."""
    if values_of(columns, form) < Discreteness.WHOLE:
        return None
    numbers = np.hstack([0.0, *form.values()])
    rounding = 0.0 if columns.exact else _ROUNDING
    points = 1
    for value in np.unique(numbers[numbers % 1 != 0]).tolist():
        fraction = Fraction(value).limit_denominator(_FINEST_GRID)
        points = math.lcm(points, fraction.denominator)
        if points > _FINEST_GRID or abs(value - fraction) > rounding * abs(value):
            return None
    return points if points == 1 or not columns.exact else None


class Tabulated(NamedTuple):
    """A quantity at every point of some integers, each (points, members or 1)."""

    value: Number
    size: Number  # rounding has moved the value by a few ulps of this at most, to first order


def _listed_sum(form: Form, table: dict[int, Tabulated]) -> Tabulated:
    terms = [(weight, *table[column]) for column, weight in form.items()]
    total = sum(weight * value for weight, value, _ in terms)
    return Tabulated(total, sum(abs(weight) * (abs(value) + size) for weight, value, size in terms))


def _listed_term(op: Operation, param: np.ndarray, operands: list[Tabulated]) -> Tabulated:
    values = np.broadcast_arrays(*(operand.value for operand in operands))
    value = op.value(np, values, param)
    slopes = op.gradient(np, values, param)
    errors = [abs(slope) * operand.size for slope, operand in zip(slopes, operands, strict=True)]
    return Tabulated(value, abs(value) + np.nan_to_num(sum(errors), posinf=0.0))


def listed(columns: Columns, form: Form) -> Tabulated | None:
    """Evaluate a form at every point of its integers, unless it has other variables or too many points."""
    under = list(columns.under(variable_part(form)))
    inputs = [column for column in under if column < columns.inputs]
    if not columns.integers.issuperset(inputs):
        return None
    ends = [(np.min(columns.lo[x]), np.max(columns.hi[x])) for x in inputs]
    points = math.prod(hi - lo + 1 for lo, hi in ends)
    sums = [form, *(columns.expand(column) for column in under)]
    members = max(np.size(value) for each in sums for value in each.values())
    if not (points <= _MOST_POINTS and points * members <= _MOST_VALUES):
        return None
    axes = np.meshgrid(*(np.arange(lo, hi + 1) for lo, hi in ends))
    table = {x: Tabulated(axis.reshape(-1, 1), 0.0) for x, axis in zip(inputs, axes, strict=True)}
    table[ONE] = Tabulated(np.ones((1, 1)), 0.0)
    for column in (column for column in under if column >= columns.inputs):
        definition = columns.definitions[column]
        if op := definition.operation:
            found = _listed_term(op, np.array(definition.param), [table[arg] for arg in definition.args])
        else:
            found = _listed_sum(definition.data, table)
        is_exact = values_of(columns, {column: 1.0}) == Discreteness.WHOLE
        table[column] = found._replace(size=0.0) if is_exact else found
    return _listed_sum(form, table)

"""Lifting floor, ceil and tests: the margin between each jump and the operands on its open side.

An operand made of integers keeps a whole step of its grid away. Any other is taken to keep away by
`JUMP_MARGIN` of its terms' size, since rounding would otherwise put the jump itself on both sides.
"""

import math

import numpy as np

from gossip_jax.model.graph import compact
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant, variable_part
from gossip_jax.model.reformulation.discrete import grid, has_whole_numbers
from gossip_jax.model.reformulation.ranges import column_range, form_range
from gossip_jax.operations import Operation
from gossip_jax.tolerances import JUMP_MARGIN

_SHIFT = 1e-6  # of a grid step: it moves points such as 3 * (1 / 3) clear of a jump, to the closed side
_LEAST_MARGIN = 1e-200  # far above the pads for underflow
_MODERATE = 1e9  # a branch with larger values is guarded, since its test multiplies them


def _is_jump_or_integer(columns: Columns, column: int) -> bool:
    if column < columns.inputs:
        return column in columns.integers
    op = columns.definitions[column].operation
    return op is not None and op.integral


def _on_grid(columns: Columns, kind: str, form: Form, points: int) -> Form:
    if has_whole_numbers(form):
        return {columns.define(kind, (columns.column(form),), 1.0): 1.0} if kind == "step" else form
    shifted = columns.add(dict(form), {ONE: (-_SHIFT if kind == "ceil" else _SHIFT) / points})
    return {columns.define(kind, (columns.column(shifted),), (1 - 2 * _SHIFT) / points): 1.0}


def rounded(columns: Columns, kind: str, form: Form) -> Form:
    if points := grid(columns, form):
        return _on_grid(columns, kind, form, points)
    margin = 0.0 if columns.exact else JUMP_MARGIN
    return {columns.define(kind, (columns.column(form),), margin): 1.0}


def _least_size(columns: Columns, form: Form) -> float:
    """Return what the absolute values of a form's terms add up to, at the least."""
    size = abs(form.get(ONE, 0.0))
    for column, value in variable_part(form).items():
        lo, hi = column_range(columns, column)
        size = size + abs(value) * max(lo, -hi, 0.0)
    return float(np.min(size))


def step(columns: Columns, form: Form) -> Form:
    """Return the form that is 1 where this one is not negative, and 0 elsewhere."""
    if is_constant(form):
        return columns.scale({ONE: 1.0}, compact((form.get(ONE, 0.0) >= 0) * 1.0))
    if not columns.exact and form_range(columns, form).lo >= 0:
        return {ONE: 1.0}
    if points := grid(columns, form):
        return _on_grid(columns, "step", form, points)
    coefficient, column = columns.split(form)  # so that propagation ties tests of one quantity together
    if np.ndim(coefficient):
        coefficient, column = 1.0, columns.column(form)
    margin = JUMP_MARGIN * _least_size(columns, form) / abs(coefficient) + _LEAST_MARGIN
    operand = columns.column({column: math.copysign(1.0, coefficient)})
    return {columns.define("step", (operand,), 0.0 if columns.exact else margin): 1.0}


def complement(columns: Columns, test: Form) -> Form:
    return columns.add({ONE: 1.0}, test, -1.0)


def both(columns: Columns, a: Form, b: Form) -> Form:
    """Return the test that two tests hold."""
    if is_constant(a) or is_constant(b):
        data, test = (a, b) if is_constant(a) else (b, a)
        return columns.scale(test, data.get(ONE, 0.0))
    return step(columns, columns.add(columns.add(dict(a), b), {ONE: -2.0}))


def switch(columns: Columns, test: Form) -> Form:
    """Write a test as one whole-valued column, whose range is exactly 0 or 1 once it is decided."""
    if is_constant(test) or (len(test) == 1 and _is_jump_or_integer(columns, max(test))):
        return test
    return step(columns, columns.add(dict(test), {ONE: -1.0}))


def is_harmless(columns: Columns, form: Form, op: Operation, param: tuple[float, ...]) -> bool:
    """Tell whether the operation is defined and moderate wherever the form may lie."""
    reach = form_range(columns, form)
    image = op.interval(np, [reach], np.array(param))
    return bool(op.continuous([reach], np.array(param)) and np.abs(image).max() < _MODERATE)

"""Ranges of columns and forms over the variables' bounds in all scenarios, to choose between rewrites."""

import numpy as np

from gossip_jax.bounding.operations.record import EVERYWHERE, Interval
from gossip_jax.model.graph import postorder
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part


def column_range(columns: Columns, column: int) -> Interval:
    known = columns.ranges
    for c in postorder(column, lambda c: () if c in known else columns.definitions[c].args, set()):
        if c in known:
            continue
        definition = columns.definitions[c]
        if definition.kind == "input":
            lo, hi = np.min(columns.lo[c]), np.max(columns.hi[c])
        elif (op := definition.operation) is None:
            lo, hi = form_range(columns, definition.data)
        else:
            operands = [known[arg] for arg in definition.args]
            lo, hi = op.interval(np, operands, np.array(definition.param))
        known[c] = Interval(np.float64(lo), np.float64(hi)) if lo <= hi else EVERYWHERE
    return known[column]


def form_range(columns: Columns, form: Form) -> Interval:
    """Sums are not rounded outward."""
    if columns.is_affine(form):
        lo, hi = columns.range(form)
    else:
        lo = hi = form.get(ONE, 0.0)
        for column, value in variable_part(form).items():
            ends = [np.where(value == 0, 0.0, value * end) for end in column_range(columns, column)]
            lo, hi = lo + np.minimum(*ends), hi + np.maximum(*ends)
    return Interval(np.min(lo), np.max(hi))

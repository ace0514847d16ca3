"""Ranges of columns and forms over the variables' bounds in all scenarios, to choose between rewrites."""

from collections.abc import Hashable, Iterable

import numpy as np

from gossip_jax.model.graph import Number, always, postorder
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, direction, equals, variable_part
from gossip_jax.operations import Interval
from gossip_jax.operations.record import EVERYWHERE


def column_range(columns: Columns, column: int) -> Interval:
    known = columns.ranges
    for c in postorder(column, lambda c: () if c in known else columns.definitions[c].args, set()):
        if c in known:
            continue
        definition = columns.definitions[c]
        if definition.kind == "input":
            lo, hi = np.min(columns.lo[c]), np.max(columns.hi[c])
        elif definition.operation is None:
            lo, hi = form_range(columns, definition.data)
        else:
            operands = [known[arg] for arg in definition.args]
            lo, hi = definition.operation.interval(np, operands, np.array(definition.param))
        known[c] = Interval(np.float64(lo), np.float64(hi)) if lo <= hi else EVERYWHERE
    return known[column]


def form_range(columns: Columns, form: Form) -> Interval:
    """Return the form's range over all scenarios. Sums are not rounded outward."""
    if columns.is_affine(form):
        lo, hi = columns.range(form)
    else:
        lo = hi = form.get(ONE, 0.0)
        for column, value in variable_part(form).items():
            ends = [np.where(value == 0, 0.0, value * end) for end in column_range(columns, column)]
            lo, hi = lo + np.minimum(*ends), hi + np.maximum(*ends)
    return Interval(np.min(lo), np.max(hi))


def floors(forms: Iterable[Form]) -> dict[Hashable, Number]:
    """Find the least value of each direction, taken with either sign, from forms that are not positive."""
    found: dict[Hashable, Number] = {}
    for form in filter(variable_part, forms):
        key, lead = direction(variable_part(form))
        least = form.get(ONE, 0.0) / abs(lead)
        found[key, lead < 0] = np.maximum(found.get((key, lead < 0), -np.inf), least)
    return found


def sign_of(columns: Columns, form: Form) -> int:
    """Return 1 if the bounds or a linear row keep the form >= 0, -1 if they keep it <= 0, and else 0."""
    lo, hi = form_range(columns, form)
    if lo >= 0 or hi <= 0:
        return 1 if lo >= 0 else -1
    if len(form) == 1 and equals(form[max(form)], 1.0):
        form = columns.expand(max(form))
    if not columns.is_affine(form) or not variable_part(form):
        return 0
    key, lead = direction(variable_part(form))
    for sign in 1, -1:
        least = columns.floors().get((key, sign * lead > 0), -np.inf)
        if always(abs(lead) * least + sign * form.get(ONE, 0.0) >= 0):
            return sign
    return 0

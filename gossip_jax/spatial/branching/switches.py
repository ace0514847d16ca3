"""Integrality judged by its effect on the rows: under a large coefficient, 1e-9 is not zero."""

import numpy as np

from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY

_VIOLATED = 0.1 * FEASIBILITY


def is_broken(xp: Namespace, excess: Array, size: Array) -> Array:
    return excess > _VIOLATED * xp.maximum(size, 1.0)


def misleading_integers(xp: Namespace, structure: Structure, rows: Rows, box: Interval, x: Array) -> Array:
    """(columns, lanes): the unfixed integers in the rows that the point breaks once it is rounded.

    Lanes with a fractional integer have none. The last row is the objective, which rounding must not raise.
    """
    whole, pattern = structure.integer[:, None], structure.pattern
    rounded, unfixed = xp.where(whole, x.round(), x), whole & (box.lo < box.hi)
    unfixed &= xp.all(xp.abs(x - rounded) <= INTEGRALITY, axis=0)
    if not (unfixed if xp is np else whole).any():
        return unfixed
    times = pattern.times(xp, rows.values)
    activity, size = times(rounded), pattern.times(xp, xp.abs(rows.values))(xp.abs(rounded))
    excess = xp.maximum(activity - rows.hi, rows.lo - activity)
    excess = xp.concatenate([excess[:-1], times(rounded - x)[-1:]])
    broken = is_broken(xp, excess, size)
    return unfixed & (pattern.by_col.sum(xp, (broken[pattern.row] & (rows.values != 0)).astype(float)) > 0)

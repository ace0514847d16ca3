"""Integrality judged by its effect on the rows: under a large coefficient, 1e-9 is not zero."""

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY

_VIOLATED = 0.1 * FEASIBILITY


def misleading_integers(structure: Structure, rows: Rows, box: Interval, x: np.ndarray) -> np.ndarray:
    """(columns, lanes): the unfixed integers in the rows that the point breaks once it is rounded.

    Lanes with a fractional integer have none. The last row is the objective, which rounding must not raise.
    """
    whole, pattern = structure.integer[:, None], structure.pattern
    rounded, unfixed = np.where(whole, x.round(), x), whole & (box.lo < box.hi)
    unfixed &= np.all(np.abs(x - rounded) <= INTEGRALITY, axis=0)
    if not unfixed.any():
        return unfixed
    times = pattern.times(np, rows.values)
    activity, size = times(rounded), pattern.times(np, np.abs(rows.values))(np.abs(rounded))
    excess = np.maximum(activity - rows.hi, rows.lo - activity)
    excess[-1] = times(rounded - x)[-1]
    broken = excess > _VIOLATED * np.maximum(size, 1.0)
    return unfixed & (pattern.by_col.sum(np, (broken[pattern.row] & (rows.values != 0)).astype(float)) > 0)

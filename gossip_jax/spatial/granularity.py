"""An objective made of integers takes only some values, so a bound can rise to the next of them."""

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.operations.record import Interval

_PAD = 1e-12  # relative: far more than the few roundings below


def rounded_up(integer: np.ndarray, cost: np.ndarray, box: Interval, bound: np.ndarray) -> np.ndarray:
    """Raise bounds (lanes,) on `cost @ x` over boxes (columns, lanes) whose `integer` columns are integral.

    The cost is split into whole multiples of a unit and a remainder, so any unit gives a valid result.
    """
    free = (cost != 0) & (box.lo < box.hi)
    if not integer.any() or np.all(free[~integer].any(axis=0)):
        return bound
    free &= integer[:, None]
    unit = np.where(free, np.abs(cost), np.inf).min(axis=0)
    rest = cost - unit * np.where(free, np.round(cost / unit), 0.0)
    size = np.where(cost != 0, np.abs(cost) * np.maximum(np.abs(box.lo), np.abs(box.hi)), 0.0).sum(axis=0)
    pad = _PAD * (size + np.abs(bound))
    steps = np.ceil((bound + least(np, 0.0, -rest, *box) - pad) / unit)
    return np.fmax(bound, unit * steps + least(np, 0.0, rest, *box) - pad)

"""An objective made of integers takes only some values, so a bound can rise to the next of them."""

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.operations.record import Array, Interval, Namespace

_PAD = 1e-12  # relative: far more than the few roundings below


def rounded_up(xp: Namespace, integer: Array, cost: Array, box: Interval, bound: Array) -> Array:
    """Raise bounds (lanes,) on `cost @ x` over boxes (columns, lanes) whose `integer` columns are integral.

    The cost is split into whole multiples of a unit and a remainder, so any unit gives a valid result.
    """
    free = (cost != 0) & (box.lo < box.hi)
    if not integer.any() or (xp is np and np.all(free[~integer].any(axis=0))):
        return bound
    free = free & integer[:, None]
    unit = xp.where(free, xp.abs(cost), np.inf).min(axis=0)
    rest = cost - unit * xp.where(free, xp.round(cost / unit), 0.0)
    size = xp.where(cost != 0, xp.abs(cost) * xp.maximum(xp.abs(box.lo), xp.abs(box.hi)), 0.0).sum(axis=0)
    return next_value(xp, bound, unit, size, least(xp, 0.0, rest, *box), least(xp, 0.0, -rest, *box))


def next_value(xp: Namespace, bound: Array, unit: Array, size: Array, rest: Array, negated: Array) -> Array:
    """`rest` and `negated` are lower bounds on the remainder and on its negative."""
    pad = _PAD * (size + xp.abs(bound))
    return xp.fmax(bound, unit * xp.ceil((bound + negated - pad) / unit) + rest - pad)

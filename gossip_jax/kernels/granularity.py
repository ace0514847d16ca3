"""An objective made of integers takes only some values, so a bound can rise to the next of them.

The cost is split into whole multiples of a unit and a remainder, so any unit gives a valid result.
"""

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, kernel, xp
from gossip_jax.kernels.certificate import box_minimum
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.tables import BoxTables

_PAD = 1e-12  # relative: far more than the few roundings below


@kernel
def _rounded_up(
    bound: float, integer: Bytes, cost: Floats, lo: Floats, hi: Floats, n: int, rest: Floats
) -> float:
    """Raise a bound on `cost @ x` over a box. `rest` is room for the remainder."""
    unit = np.inf
    size = 0.0
    for j in range(n):
        if cost[j] != 0:
            if lo[j] < hi[j] and integer[j] != 0:
                unit = min(unit, abs(cost[j]))
            size += abs(cost[j]) * max(abs(lo[j]), abs(hi[j]))
    if unit == np.inf:
        return bound
    for j in range(n):
        whole = xp.where((lo[j] < hi[j]) & (integer[j] != 0), xp.round(cost[j] / unit), 0.0)
        rest[j] = cost[j] - unit * whole
    least_rest = box_minimum(0.0, rest, lo, hi, n)
    for j in range(n):
        rest[j] = -rest[j]
    most_rest = -box_minimum(0.0, rest, lo, hi, n)
    pad = _PAD * (size + abs(bound))
    return xp.fmax(bound, unit * xp.ceil((bound - most_rest - pad) / unit) + least_rest - pad)


@kernel
def rounded_up(lane: Lane, bound: float) -> float:
    """Raise a bound on the lane's cost over its box."""
    if not lane.shape.has_integers:
        return bound
    return _rounded_up(bound, lane.shape.integer, lane.cost, lane.lo, lane.hi, lane.shape.n, lane.scratch)


@kernel
def round_each_up(
    lane: Lane, cost: FloatRows, boxes: BoxTables, bounds: Floats, first: int, last: int
) -> int:
    for k in range(first, last):
        lo, hi = boxes.lo[k], boxes.hi[k]
        bounds[k] = _rounded_up(bounds[k], lane.shape.integer, cost[k], lo, hi, lane.shape.n, lane.scratch)
    return 0

"""The scaled form in which the engines receive a lane's LP.

Each column is measured in its box's width, so that small boxes are as well conditioned as large ones.
"""

import numpy as np

from gossip_jax.compiler import kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.operations import at_least, at_most

PRIMAL_TOLERANCE = 1e-9  # on scaled rows and columns
_ARTIFICIAL_BOUND = 1e7  # stands in for an infinite scaled bound, so that every basis can be dual feasible
_WIDEST_UNIT = 1e3  # times a column's least magnitude: a wider unit would make the tolerance too coarse
_ROW_NOISE = 1e-13  # relative widening of a row, so that rounding cannot make a tiny box look infeasible
_NOISES_IN_UNIT = 1e4  # at least, so that scaling does not magnify a row's rounding errors
_LEAST_UNIT = 1e-200  # below it a row is empty, and the reciprocal might overflow
_EMPTY_ROW_UNIT = 1e-3  # any will do; a small one holds the row's sides to a tight tolerance
_CUTOFF_MARGIN = 1e-6  # scaled: stopping this far above the cutoff leaves room for the certificate's losses


def _scaled_column(lo: float, hi: float) -> tuple[float, float, float, float]:
    """Return a column's origin, its unit and its scaled bounds."""
    origin = at_most(xp, at_least(xp, lo, 0.0), hi)
    unit = at_most(xp, at_least(xp, hi - lo, 0.0), _WIDEST_UNIT * at_least(xp, xp.abs(origin), 1.0))
    per_unit = xp.where(unit > 0, 1 / unit, 0.0)
    lo, hi = (lo - origin) * per_unit, (hi - origin) * per_unit
    return origin, unit, at_least(xp, lo, -_ARTIFICIAL_BOUND), at_most(xp, hi, _ARTIFICIAL_BOUND)


def _scaled_row(
    sides: tuple[float, float], at_origin: float, size: float, span: float, reach: float
) -> tuple[float, float, float]:
    """Return one over a row's unit, and its scaled sides.

    `size` and `span` sum the magnitudes of its terms, at the columns' origins and at their units.
    """
    noise = _ROW_NOISE * size
    unit = 0.5 * span + _NOISES_IN_UNIT * noise
    per_unit = 1 / xp.where(unit > _LEAST_UNIT, unit, _EMPTY_ROW_UNIT)
    lo, hi = (sides[0] - at_origin - noise) * per_unit, (sides[1] - at_origin + noise) * per_unit
    return per_unit, at_least(xp, lo, at_most(xp, hi, -reach)), at_most(xp, hi, at_least(xp, lo, reach))


@kernel
def scale(lane: Lane) -> None:
    """Scale the columns and the rows' sides. The matrix is scaled only as it is used."""
    shape = lane.shape
    lp = lane.simplex
    n = shape.n
    farthest = 0.0
    for j in range(n):
        lp.origin[j], lp.unit[j], lp.lo[j], lp.hi[j] = _scaled_column(lane.lo[j], lane.hi[j])
        farthest = max(farthest, max(lp.hi[j], -lp.lo[j]))
    lp.reach = reach = 2 * farthest
    for row in range(shape.m):
        if (lane.row_lo[row] == -np.inf) & (lane.row_hi[row] == np.inf):
            lp.row_scale[row] = 0.0
            lp.lo[n + row], lp.hi[n + row] = -1.0, 1.0
            continue
        at_origin = size = span = 0.0
        for e in range(shape.starts[row], shape.starts[row + 1]):
            term = lane.values[e] * lp.origin[shape.col[e]]
            at_origin += term
            size += abs(term)
            span += abs(lane.values[e]) * lp.unit[shape.col[e]]
        sides = lane.row_lo[row], lane.row_hi[row]
        lp.row_scale[row], lp.lo[n + row], lp.hi[n + row] = _scaled_row(sides, at_origin, size, span, reach)


@kernel
def scale_cost(lane: Lane) -> None:
    lp = lane.simplex
    largest = at_origin = 0.0
    for j in range(lane.shape.n):
        largest = max(largest, abs(lane.cost[j] * lp.unit[j]))
        at_origin += lane.cost[j] * lp.origin[j]
    lp.cost_unit = xp.where(largest > 0, largest, 1.0)
    lp.cutoff = (lane.cutoff - at_origin) / lp.cost_unit + _CUTOFF_MARGIN
    per_unit = 1 / lp.cost_unit
    for j in range(lane.shape.n):
        lp.cost[j] = lane.cost[j] * lp.unit[j] * per_unit


@kernel
def unscale_point(lane: Lane) -> None:
    """Write `lane.x`, from the columns' activities."""
    lp = lane.simplex
    for j in range(lane.shape.n):
        x = lp.origin[j] + lp.unit[j] * xp.where(abs(lp.activity[j]) < np.inf, lp.activity[j], 0.0)
        lane.x[j] = min(max(x, lane.lo[j]), lane.hi[j])


def scaled_entry(lane: Lane, row: int, entry: int) -> float:
    return lane.values[entry] * lane.simplex.unit[lane.shape.col[entry]] * lane.simplex.row_scale[row]


def unscaled_multiplier(lane: Lane, row: int, y: float) -> float:
    """Unscale a multiplier, or drop one on a side that the box cannot reach, which only weakens a bound."""
    lp = lane.simplex
    k = lane.shape.n + row
    distance = xp.where(y > 0, -lp.lo[k], lp.hi[k])
    return xp.where((distance >= lp.reach) & (distance > 0), 0.0, y * lp.row_scale[row])

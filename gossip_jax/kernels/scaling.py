"""The scaled form in which the engines receive a lane's LP.

Each column is measured in its box's width, so that small boxes are as well conditioned as large ones.
"""

import numpy as np

from gossip_jax.compiler import kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.operations.rounding import at_least, at_most

PRIMAL_TOLERANCE = 1e-9  # on scaled rows and columns
_ARTIFICIAL_BOUND = 1e7  # stands in for an infinite scaled bound
_WIDEST_UNIT = 1e3  # a wider column is measured in this unit, times its least magnitude
_ROW_NOISE = 1e-13  # relative widening of a row, so that rounding cannot make a tiny box look infeasible


def _scaled_column(lo: float, hi: float) -> tuple[float, float, float, float]:
    """Returns a column's origin, its unit and its scaled bounds."""
    origin = at_most(xp, at_least(xp, lo, 0.0), hi)
    unit = at_most(xp, at_least(xp, hi - lo, 0.0), _WIDEST_UNIT * at_least(xp, xp.abs(origin), 1.0))
    per_unit = xp.where(unit > 0, 1 / unit, 0.0)
    lo, hi = (lo - origin) * per_unit, (hi - origin) * per_unit
    return origin, unit, at_least(xp, lo, -_ARTIFICIAL_BOUND), at_most(xp, hi, _ARTIFICIAL_BOUND)


def _scaled_row(
    sides: tuple[float, float], at_origin: float, size: float, span: float, reach: float
) -> tuple[float, float, float]:
    """Returns one over a row's unit, and its scaled sides.

    `size` and `span` sum the magnitudes of its terms, at the columns' origins and at their units.
    """
    noise = _ROW_NOISE * size
    unit = 0.5 * span + 1e4 * noise
    per_unit = 1 / xp.where(unit > 1e-200, unit, 1e-3)
    lo, hi = (sides[0] - at_origin - noise) * per_unit, (sides[1] - at_origin + noise) * per_unit
    return per_unit, at_least(xp, lo, at_most(xp, hi, -reach)), at_most(xp, hi, at_least(xp, lo, reach))


@kernel
def scale(w: Lane) -> None:
    """Scales the columns and the rows' sides. The matrix is scaled only as it is used."""
    s, p, n = w.shape, w.simplex, w.shape.n
    farthest = 0.0
    for j in range(n):
        p.origin[j], p.unit[j], p.lo[j], p.hi[j] = _scaled_column(w.lo[j], w.hi[j])
        farthest = max(farthest, max(p.hi[j], -p.lo[j]))
    p.reach = reach = 2 * farthest
    for row in range(s.m):
        if (w.row_lo[row] == -np.inf) & (w.row_hi[row] == np.inf):
            p.per_row[row] = 0.0
            p.lo[n + row], p.hi[n + row] = -1.0, 1.0
            continue
        at_origin = size = span = 0.0
        for e in range(s.starts[row], s.starts[row + 1]):
            term = w.values[e] * p.origin[s.col[e]]
            at_origin += term
            size += abs(term)
            span += abs(w.values[e]) * p.unit[s.col[e]]
        sides = w.row_lo[row], w.row_hi[row]
        p.per_row[row], p.lo[n + row], p.hi[n + row] = _scaled_row(sides, at_origin, size, span, reach)


@kernel
def scale_cost(w: Lane) -> None:
    p = w.simplex
    largest = at_origin = 0.0
    for j in range(w.shape.n):
        largest = max(largest, abs(w.cost[j] * p.unit[j]))
        at_origin += w.cost[j] * p.origin[j]
    p.cost_unit = xp.where(largest > 0, largest, 1.0)
    p.cutoff = (w.cutoff - at_origin) / p.cost_unit + 1e-6
    per_unit = 1 / p.cost_unit
    for j in range(w.shape.n):
        p.cost[j] = w.cost[j] * p.unit[j] * per_unit


@kernel
def unscale_point(w: Lane) -> None:
    """Writes `w.x`, from the columns' activities."""
    p = w.simplex
    for j in range(w.shape.n):
        x = p.origin[j] + p.unit[j] * xp.where(abs(p.activity[j]) < np.inf, p.activity[j], 0.0)
        w.x[j] = min(max(x, w.lo[j]), w.hi[j])


def unscaled_multiplier(w: Lane, row: int, y: float) -> float:
    """A solve that stops early may lean on a side that the box cannot reach; the bound is better without."""
    p, k = w.simplex, w.shape.n + row
    distance = xp.where(y > 0, -p.lo[k], p.hi[k])
    return xp.where((distance >= p.reach) & (distance > 0), 0.0, y * p.per_row[row])

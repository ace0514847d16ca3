"""One lane's terms: their estimators, their tangent planes, and how far a point is from meeting them."""

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import Group
from gossip_jax.operations.record import TANGENT_POINTS, Array, Namespace
from gossip_jax.operations.rounding import or_else

STEEPEST_PLANE = 1e9


def spread_range(xp: Namespace, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Returns the finite part of a range over which its linearisation points are spread."""
    near = xp.clip(0.0, lo, hi)
    reach = xp.where(xp.isfinite(hi - lo), np.inf, 4 * xp.maximum(1.0, xp.abs(near)))
    return xp.maximum(lo, near - reach), xp.minimum(hi, near + reach)


@kernel
def give_ranges(w: Lane, g: Group, count: int, lo: Floats, hi: Floats) -> None:
    """Lay out the parameters and ranges of the first `count` terms of `w.block`."""
    parameters, arity = g.parameters, g.arity
    for b in range(count):
        term = w.block[b]
        for k in range(parameters):
            w.given[k, b] = g.param[term, k]
        for k in range(arity + 1):
            j = g.columns[term, k]
            w.given[parameters + 2 * k, b] = lo[j]
            w.given[parameters + 2 * k + 1, b] = hi[j]


@kernel
def estimate_block(w: Lane, g: Group, first: int, lo: Floats, hi: Floats, x: Floats, at_x: bool) -> int:
    """Leave in `w.found` the estimators of some terms from `first` on, and count those terms.

    Their tangents are all `at_x`, or else at the lane's points.
    """
    count = min(WIDTH, g.count - first)
    for b in range(count):
        w.block[b] = first + b
    give_ranges(w, g, count, lo, hi)
    for k in range(g.arity * g.curved):
        row = g.parameters + 2 * (g.arity + 1) + TANGENT_POINTS * k
        for b in range(count):
            for i in range(TANGENT_POINTS):
                w.given[row + i, b] = xp.where(
                    at_x, x[g.columns[first + b, k]], w.points[i, g.places[first + b, k]]
                )
    g.estimate(w.given[0], w.found[0], count)
    return count


@kernel
def estimate(w: Lane, lo: Floats, hi: Floats, curved_only: bool) -> None:
    """Write the relaxation's rows over a box; if only the points have moved, `curved_only` will do."""
    s = w.shape
    for number in range(s.all_groups):
        g = s.groups[number]
        if curved_only and not g.curved:
            continue
        length, terms, estimators = g.arity + 1, g.count, g.estimators
        for first in range(0, terms, WIDTH):
            count = estimate_block(w, g, first, lo, hi, lo, False)
            for k in range(estimators):
                row, source = g.first_row + k * terms + first, k * (length + 1)
                values = w.values[s.starts[row] :]
                for b in range(count):
                    for i in range(length):
                        values[b * length + i] = w.found[source + i, b]
                    w.row_lo[row + b], w.row_hi[row + b] = -np.inf, w.found[source + length, b]


@kernel
def evaluate(w: Lane, x: Floats, linearise: bool, elastic: bool) -> None:
    """Write `w.miss`. To `linearise` is to put the tangent planes at `x` in place of the estimators."""
    s = w.shape
    for row in range(s.linear, xp.where(linearise, s.m, 0)):
        w.row_lo[row], w.row_hi[row] = -np.inf, np.inf
    for number in range(s.term_groups):
        g = s.groups[number]
        parameters, arity = g.parameters, g.arity
        for first in range(0, g.count, WIDTH):
            count = min(WIDTH, g.count - first)
            for b in range(count):
                for k in range(parameters):
                    w.given[k, b] = g.param[first + b, k]
                for k in range(arity):
                    w.given[parameters + k, b] = x[g.columns[first + b, k]]
            g.evaluate(w.given[0], w.found[0], count)
            for b in range(count):
                miss = w.found[0, b] - x[g.columns[first + b, arity]]
                w.miss[g.first_term + first + b] = miss
                if not linearise:
                    continue
                row, total = g.first_row + first + b, 0.0
                values = w.values[s.starts[row] :]
                for k in range(arity):
                    values[k] = xp.clip(or_else(xp, w.found[k + 1, b], 0.0), -STEEPEST_PLANE, STEEPEST_PLANE)
                    total += values[k] * w.given[parameters + k, b]
                values[arity], rhs, allowed = -1.0, total - w.found[0, b], xp.where(elastic, miss, 0.0)
                if abs(rhs) < np.inf:
                    w.row_lo[row], w.row_hi[row] = rhs + min(allowed, 0.0), rhs + max(allowed, 0.0)


@kernel
def spread_points(w: Lane, lo: Floats, hi: Floats) -> None:
    for k in range(w.shape.curved_count):
        least, most = spread_range(xp, lo[w.shape.curved[k]], hi[w.shape.curved[k]])
        for i in range(TANGENT_POINTS):
            w.points[i, k] = least + (most - least) * ((i + 1) / (TANGENT_POINTS + 1))

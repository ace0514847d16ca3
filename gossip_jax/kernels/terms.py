"""One lane's terms: their estimators, their tangent planes, and how far a point is from meeting them."""

import numpy as np

from gossip_jax.compiler import WIDTH, Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import TermGroup
from gossip_jax.operations import TANGENT_POINTS, Array, Namespace
from gossip_jax.operations.rounding import or_else

_STEEPEST = 1e9  # slope of a tangent plane: an infinite one would void the LP
_REACH = 4  # of the points on an unbounded range, in multiples of its least magnitude


def spread_range(xp: Namespace, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Return the finite part of a range over which its linearisation points are spread."""
    near = xp.clip(0.0, lo, hi)
    reach = xp.where(xp.isfinite(hi - lo), np.inf, _REACH * xp.maximum(1.0, xp.abs(near)))
    return xp.maximum(lo, near - reach), xp.minimum(hi, near + reach)


@kernel
def write_ranges(lane: Lane, group: TermGroup, count: int, lo: Floats, hi: Floats) -> None:
    """Lay out the parameters and ranges of the first `count` terms of `lane.block`."""
    parameters = group.parameters
    for b in range(count):
        term = lane.block[b]
        for k in range(parameters):
            lane.inputs[k, b] = group.param[term, k]
        for k in range(group.arity + 1):
            j = group.columns[term, k]
            lane.inputs[parameters + 2 * k, b] = lo[j]
            lane.inputs[parameters + 2 * k + 1, b] = hi[j]


@kernel
def estimate_block(
    lane: Lane, group: TermGroup, first: int, lo: Floats, hi: Floats, x: Floats, at_x: bool
) -> int:
    """Leave in `lane.outputs` the estimators of some terms from `first` on, and count those terms.

    Their tangents are all `at_x`, or else at the lane's points.
    """
    count = min(WIDTH, group.count - first)
    for b in range(count):
        lane.block[b] = first + b
    write_ranges(lane, group, count, lo, hi)
    if group.curved:
        for k in range(group.arity):
            row = group.parameters + 2 * (group.arity + 1) + TANGENT_POINTS * k
            for b in range(count):
                for i in range(TANGENT_POINTS):
                    point = lane.points[i, group.places[first + b, k]]
                    lane.inputs[row + i, b] = xp.where(at_x, x[group.columns[first + b, k]], point)
    group.estimate(lane.inputs[0], lane.outputs[0], count)
    return count


@kernel
def estimate(lane: Lane, lo: Floats, hi: Floats, curved_only: bool) -> None:
    """Write the relaxation's rows over a box; if only the points have moved, `curved_only` will do."""
    shape = lane.shape
    for number in range(shape.all_groups):
        group = shape.groups[number]
        if curved_only and not group.curved:
            continue
        length = group.arity + 1
        terms = group.count
        for first in range(0, terms, WIDTH):
            count = estimate_block(lane, group, first, lo, hi, lo, False)
            for k in range(group.estimators):
                row = group.first_row + k * terms + first
                source = k * (length + 1)
                values = lane.values[shape.starts[row] :]
                for b in range(count):
                    for i in range(length):
                        values[b * length + i] = lane.outputs[source + i, b]
                    lane.row_lo[row + b], lane.row_hi[row + b] = -np.inf, lane.outputs[source + length, b]


@kernel
def relax(lane: Lane, lo: Floats, hi: Floats) -> None:
    """Write the relaxation's rows over (lo, hi), with the tangents spread evenly over the lane's own box."""
    for k in range(lane.shape.curved_count):
        least, most = spread_range(xp, lane.lo[lane.shape.curved[k]], lane.hi[lane.shape.curved[k]])
        for i in range(TANGENT_POINTS):
            lane.points[i, k] = least + (most - least) * ((i + 1) / (TANGENT_POINTS + 1))
    estimate(lane, lo, hi, False)


@kernel
def evaluate(lane: Lane, x: Floats, linearise: bool, elastic: bool) -> None:
    """Write `lane.residual` at `x`, and to `linearise`, put the tangent planes in the estimators' place.

    An `elastic` plane may be missed by as much as `x` misses its term.
    """
    shape = lane.shape
    if linearise:
        for row in range(shape.linear, shape.m):
            lane.row_lo[row], lane.row_hi[row] = -np.inf, np.inf
    for number in range(shape.term_groups):
        group = shape.groups[number]
        parameters = group.parameters
        arity = group.arity
        for first in range(0, group.count, WIDTH):
            count = min(WIDTH, group.count - first)
            for b in range(count):
                for k in range(parameters):
                    lane.inputs[k, b] = group.param[first + b, k]
                for k in range(arity):
                    lane.inputs[parameters + k, b] = x[group.columns[first + b, k]]
            group.evaluate(lane.inputs[0], lane.outputs[0], count)
            for b in range(count):
                residual = lane.outputs[0, b] - x[group.columns[first + b, arity]]
                lane.residual[group.first_term + first + b] = residual
                if not linearise:
                    continue
                row = group.first_row + first + b
                values = lane.values[shape.starts[row] :]
                total = 0.0
                for k in range(arity):
                    values[k] = xp.clip(or_else(xp, lane.outputs[k + 1, b], 0.0), -_STEEPEST, _STEEPEST)
                    total += values[k] * lane.inputs[parameters + k, b]
                values[arity] = -1.0
                rhs = total - lane.outputs[0, b]
                slack = xp.where(elastic, residual, 0.0)
                if abs(rhs) < np.inf:
                    lane.row_lo[row], lane.row_hi[row] = rhs + min(slack, 0.0), rhs + max(slack, 0.0)

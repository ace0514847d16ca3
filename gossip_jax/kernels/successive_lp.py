"""Successive linear programming: steps within a box that shrinks wherever they change direction."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, FloatRows, Floats, Ints, Workspace, kernel, xp, zeros
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import ask_highs
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.simplex import dual_simplex, is_basis
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.terms import evaluate
from gossip_jax.operations.rounding import or_else

_MOST_STEPS = 14  # by then the trust region has shrunk to next to nothing
_RESTORED = 0.9  # factor by which a restoration step must shrink the residual, to count as progress
_OUTLOOK = 3  # steps like its last, within which a lane must be able to beat the incumbent
_EXACT = 1e-8  # relative residual at which a point counts as meeting the terms
_RESULT_SHARE = 1e-2  # of a result's magnitude that its residual is relative to, to be on the safe side
_STILL = 1e-5  # share of its width, below which a column's step is none
_BETTER = 1e-6  # relative gain that is worth another step
_WIDEST = 1e3  # times the start's magnitude: the most that counts of a range, which may be infinite


class TrustRegion(Workspace):
    """The state of one descent."""

    lo: Floats = zeros("n")
    hi: Floats = zeros("n")
    x: Floats = zeros("n")
    width: Floats = zeros("n")
    radius: Floats = zeros("n")  # of the trust region
    last_step: Floats = zeros("n")
    cost: Floats = zeros("n")
    basis: Bytes = zeros("constraints")

    def __init__(self, n: int, m: int) -> None:
        super().__init__(n=n, constraints=n + m)


def _radius_factor(turned: bool, iteration: int, moved: bool, restored: bool) -> float:
    """Return the factor by which a column's radius changes. Shrinking sooner trades quality for LPs."""
    factor = xp.where(iteration < 3, 1.0, xp.where(iteration < 7, 0.6, 0.2))  # explore, and then converge
    factor = xp.where(turned, 0.35, factor)  # the last step overshot
    factor = xp.where(restored, xp.maximum(factor, 0.8), factor)  # reaching feasibility takes room
    return xp.where(moved, factor, 4.0)  # the region held no solution


@kernel
def _solve_linearisation(lane: Lane, walk: TrustRegion, restoring: bool) -> None:
    """Minimise the cost over the tangent planes or, if `restoring`, the terms' violations."""
    shape = lane.shape
    lane.basis[: shape.n + shape.m] = walk.basis
    lane.iterations = 0
    evaluate(lane, walk.x, True, restoring)
    if restoring:
        lane.cost[: shape.n] = 0
        for number in range(shape.term_groups):
            group = shape.groups[number]
            for term in range(group.count):
                side = xp.sign(or_else(xp, lane.residual[group.first_term + term], 0.0))
                row = group.first_row + term
                for e in range(shape.starts[row], shape.starts[row + 1]):
                    lane.cost[shape.col[e]] += side * lane.values[e]
    else:
        lane.cost[: shape.n] = walk.cost
    scale(lane)
    if lane.only_highs:
        ask_highs(lane)
    else:
        dual_simplex(lane, True)


@kernel
def _largest_residual(lane: Lane, x: Floats) -> float:
    evaluate(lane, x, False, False)
    largest = 0.0
    for t in range(lane.shape.terms):
        size = xp.maximum(1.0, _RESULT_SHARE * abs(x[lane.shape.results[t]]))
        largest = max(largest, min(np.inf, abs(lane.residual[t])) / size)  # a NaN counts as infinite
    return largest


@kernel
def _descend(lane: Lane, walk: TrustRegion, beat: float, best: Floats, found: Bytes) -> int:
    """Write the `best` point of a descent, and in `found[0]` whether it is worth checking. Count the LPs."""
    shape = lane.shape
    lps = 0
    was_idle = False
    best_value = last_value = least_error = np.inf
    for iteration in range(_MOST_STEPS):
        for j in range(shape.n):
            lane.lo[j] = max(walk.lo[j], walk.x[j] - walk.radius[j])
            lane.hi[j] = min(walk.hi[j], walk.x[j] + walk.radius[j])
        _solve_linearisation(lane, walk, False)
        lps += 1
        restored = (lane.outcome != LpOutcome.OPTIMAL) & (shape.terms > 0)
        if restored:
            _solve_linearisation(lane, walk, True)
            lps += 1
        moved = lane.outcome == LpOutcome.OPTIMAL
        value = 0.0
        is_still = True
        for j in range(shape.n):
            step = xp.where(moved, lane.x[j] - walk.x[j], 0.0)
            is_still &= (shape.operand[j] == 0) | (abs(step) <= _STILL * walk.width[j])
            walk.radius[j] *= _radius_factor(step * walk.last_step[j] < 0, iteration, moved, restored)
            walk.last_step[j] = step
            walk.x[j] = xp.where(moved, lane.x[j], walk.x[j])
            value += walk.cost[j] * walk.x[j]
        if moved:
            walk.basis[: shape.n + shape.m] = lane.basis
        error = _largest_residual(lane, walk.x)
        is_exact = moved & (error < _EXACT)
        has_converged = is_exact & (is_still | (value > best_value - _BETTER * abs(value)))
        is_slow = value - beat > _OUTLOOK * abs(last_value - value)
        cannot_win = is_slow & moved & (not restored) & (iteration > 1)
        is_idle = (not moved) | (restored & (not error < _RESTORED * least_error))
        is_stuck = was_idle & is_idle
        if is_exact & (value < best_value):
            best[: shape.n] = walk.x
            best_value = value
        was_idle = is_idle
        last_value = value
        least_error = min(least_error, error)
        if has_converged | cannot_win | is_stuck | (shape.terms == 0):
            break
    if best_value == np.inf:
        best[: shape.n] = walk.x
    found[0] = (best_value < np.inf) | (not was_idle)
    return lps


class Descents(NamedTuple):
    """Where each lane's descent starts."""

    member: Ints
    basis: ByteRows  # or zeros, for that of the lane before
    beat: Floats  # the cost that it must be able to get below
    x: FloatRows  # (lanes, columns): the start, and then the end


@kernel
def descend_each(
    lane: Lane,
    walk: TrustRegion,
    members: Members,
    boxes: BoxTables,
    loose: int,
    each: Descents,
    found: Bytes,
    first: int,
    last: int,
) -> int:
    """Descend from each start, with the integers fixed but for those among the first `loose` columns."""
    shape = lane.shape
    lps = 0
    for k in range(first, last):
        member = each.member[k]
        start = each.x[k]
        load_member(lane, members, member, boxes.lo[member], boxes.hi[member])
        walk.cost[: shape.n] = lane.cost
        for j in range(shape.n):
            if (shape.integer[j] != 0) & (j >= loose):
                lane.lo[j] = lane.hi[j] = min(max(xp.round(start[j]), lane.lo[j]), lane.hi[j])
        possible = propagate(lane, ROUNDS)
        for j in range(shape.n):
            walk.lo[j], walk.hi[j] = lane.lo[j], lane.hi[j]
            walk.last_step[j] = 0.0
            walk.x[j] = start[j] = min(max(start[j], lane.lo[j]), lane.hi[j])
            walk.width[j] = xp.minimum(lane.hi[j] - lane.lo[j], _WIDEST * xp.maximum(1.0, abs(start[j])))
            walk.radius[j] = xp.where(shape.operand[j] != 0, 0.5 * walk.width[j], np.inf)
        if lps == 0 or is_basis(each.basis[k], shape.n + shape.m):
            walk.basis[: shape.n + shape.m] = each.basis[k]
        found[k] = False
        if possible:
            lps += _descend(lane, walk, each.beat[k], start, found[k:])
    return lps

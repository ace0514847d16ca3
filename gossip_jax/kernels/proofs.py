"""Solving a lane's scaled LP until the certificate bears out what the engine claims."""

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.kernels.certificate import Constraints, box_minimum, minorant
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.lp_scaling import scale_cost, unscale_point, unscaled_multiplier
from gossip_jax.kernels.simplex import dual_simplex, write_multipliers
from gossip_jax.tolerances import FREE_REDUCED_COST

# How far a bound may lie below the cost of its LP's point, before the LP is solved again.
_SHARP = 2e-9  # relative, after the first try: about what the perturbation costs
_LOOSE = 1e-6  # relative, after any try: more than the tolerances explain
_LOOSE_FLOOR = 1e-12  # absolute, for a cost of zero
_SHARP_SPAN = 0.01  # the share of the cost's range that counts towards its size in the first test
_STALL = 3000  # iterations of a failed try, after which HiGHS is quicker than further tries of our own
# The tries at one LP. All from the third on are cold starts.
_WARM, _UNPERTURBED, _COLD, _BY_HIGHS, _BACK_TO_COLD = range(5)


@kernel
def ask_highs(lane: Lane) -> None:
    """Do the work of `dual_simplex` and `write_multipliers`, by HiGHS."""
    scale_cost(lane)
    lane.outcome = lane.highs()
    unscale_point(lane)
    factor = xp.where(lane.outcome == LpOutcome.INFEASIBLE, 1.0, lane.simplex.cost_unit)
    for row in range(lane.shape.m):
        lane.multipliers[row] = unscaled_multiplier(lane, row, factor * lane.multipliers[row])


def _constraints(lane: Lane, lo: Floats, hi: Floats) -> Constraints:
    matrix = lane.shape.starts, lane.shape.column_starts, lane.shape.col, lane.values
    return Constraints(lane.shape.m, lane.shape.n, *matrix, lane.row_lo, lane.row_hi, lo, hi)


@kernel
def _solve_once(lane: Lane, lo: Floats, hi: Floats, by_highs: bool, perturbed: bool) -> None:
    """Solve once, and certify a minorant over (lo, hi) and a bound over the lane's box."""
    if by_highs:
        ask_highs(lane)
    else:
        dual_simplex(lane, perturbed)
        write_multipliers(lane)
    ray = lane.outcome == LpOutcome.INFEASIBLE
    lp = _constraints(lane, lo, hi)
    y = lane.multipliers
    lane.constant = minorant(lp, lane.cost, ray, y, FREE_REDUCED_COST, lane.slope, lane.scratch)
    value = box_minimum(lane.constant, lane.slope, lane.lo, lane.hi, lane.shape.n)
    lane.bound = xp.where(ray, xp.where(value > 0, np.inf, -np.inf), value)


@kernel
def _falls_short(lane: Lane, sharply: bool) -> bool:
    """Say whether the bound is weaker than the cost of the engine's point, and that matters."""
    value = span = 0.0
    for j in range(lane.shape.n):
        value += lane.cost[j] * lane.x[j]
        span += abs(lane.cost[j]) * min(lane.hi[j] - lane.lo[j], 1 + abs(lane.x[j]))
    is_loose = not value - lane.bound <= _LOOSE * (abs(value) + span) + _LOOSE_FLOOR
    is_unsharp = sharply & (value - lane.bound > _SHARP * (abs(value) + _SHARP_SPAN * span))
    return (is_loose | is_unsharp | (lane.outcome == LpOutcome.FAILED)) & (lane.bound < lane.cutoff)


@kernel
def prove(lane: Lane, lo: Floats, hi: Floats, insist: bool) -> bool:
    """Try until the bound is as good as claimed; with `insist`, HiGHS has the last try.

    The bound holds in any case. Return False if it falls short in a lane that has no HiGHS to ask.
    """
    previous = -np.inf
    last = xp.where(insist & lane.has_highs & (not lane.only_highs), _BACK_TO_COLD, _COLD)
    stalled = False
    start = lane.iterations
    for attempt in range(last + 1):
        if lane.only_highs & (attempt == _UNPERTURBED):
            continue
        if stalled & (attempt < _BY_HIGHS):
            continue
        if attempt >= _COLD:
            lane.basis[: lane.shape.n + lane.shape.m] = 0
        _solve_once(lane, lo, hi, lane.only_highs | (attempt == _BY_HIGHS), attempt != _UNPERTURBED)
        if not _falls_short(lane, (attempt == _WARM) & (not lane.only_highs)):
            return True
        highs_is_best = (attempt == _BY_HIGHS) & (lane.outcome != LpOutcome.FAILED) & (lane.bound >= previous)
        if highs_is_best | (lane.halt[0] != 0):
            break
        previous = lane.bound
        stalled = (last > _COLD) & (lane.outcome == LpOutcome.FAILED) & (lane.iterations > start + _STALL)
    return lane.has_highs

"""A dual simplex method on one lane. Its basis is the n active constraints: bounds and rows alike.

An iteration prices the violated constraints, takes the worst through FTRAN, finds the constraint that leaves
by the ratio test, and moves along the edge that BTRAN gives. Nothing here has to be right, because
`certificate` recomputes each bound from the multipliers.
"""

from gossip_jax.compiler import Bytes, kernel, xp
from gossip_jax.kernels.lane import MOST_UPDATES, Lane, LpOutcome, Simplex
from gossip_jax.kernels.lp_scaling import (
    PRIMAL_TOLERANCE,
    scale_cost,
    scaled_entry,
    unscale_point,
    unscaled_multiplier,
)
from gossip_jax.kernels.lu_factors import NEGLIGIBLE, append_once, btran, factorise, ftran, set_eta

_DUAL_TOLERANCE = 1e-10  # the slack that lets Harris's ratio test choose a larger pivot
_DUAL_NOISE = 10 * NEGLIGIBLE  # a multiplier's sign is wrong only beyond this
_PERTURBATION = 2e-9  # added to the multipliers against cycling
_GOLDEN = 0.618034  # its multiples spread the perturbations evenly
_PIVOT = 1e-9  # the smallest of an iteration, since dividing by it magnifies errors
_WARM_PIVOT = 1e-6  # the smallest in factorising a given basis, whose doubtful rows are better dropped
_LEAST_PIVOT = 1e-11  # the smallest in refactorising, where dropping a row would undo progress
_RUNNING = -1  # no `LpOutcome` yet


@kernel
def is_basis(sides: Bytes, length: int) -> bool:
    """Say whether a basis is known. Zeros alone stand for none."""
    for k in range(length):  # noqa: SIM110
        if sides[k]:
            return True
    return False


def _violation(lp: Simplex, k: int) -> float:
    below, above = lp.lo[k] - lp.activity[k], lp.activity[k] - lp.hi[k]
    return xp.where(above > below, above, below)


@kernel
def _start(lane: Lane, smallest: float, perturbation: float) -> None:
    """Compute the duals and the point of `lane.basis`, with each side chosen by its multiplier's sign."""
    shape = lane.shape
    lp = lane.simplex
    n, m = shape.n, shape.m
    factorise(lane, smallest)
    lp.duals[:n] = lp.cost[:n]
    ftran(lane.factors, lp.duals)
    for slot in range(n):
        k = lane.factors.active[slot]
        old_side = xp.where(lane.basis[k] < 0, -1.0, 1.0)
        side = xp.where(lp.duals[slot] * old_side < -max(perturbation, _DUAL_NOISE), -old_side, old_side)
        spread = slot * _GOLDEN
        lp.side[slot] = side
        lp.duals[slot] += side * perturbation * (1 + spread - xp.floor(spread))
        lp.activity[slot] = xp.where(side > 0, lp.lo[k], lp.hi[k])
    btran(lane.factors, lp.activity)
    row_activity = lp.activity[n:]
    row_activity[:m] = 0
    objective = 0.0
    for j in range(n):
        if abs(lp.activity[j]) > NEGLIGIBLE:
            objective += lp.cost[j] * lp.activity[j]
            step = lp.activity[j] * lp.unit[j]
            for q in range(shape.column_starts[j], shape.column_starts[j + 1]):
                row_activity[shape.column_row[q]] += step * lane.values[shape.column_entry[q]]
    lp.objective = objective
    for row in range(m):
        row_activity[row] *= lp.row_scale[row]
    count = 0
    for k in range(n + m):
        is_violated = _violation(lp, k) > PRIMAL_TOLERANCE
        lp.weights[k] = 1.0
        lp.in_violated[k] = is_violated
        lp.violated[count] = k
        count += is_violated
    lp.violations = count


@kernel
def _price(lp: Simplex) -> int:
    """Return the most violated constraint by devex weights, or -1. Drop those that are met from the list."""
    best = -1
    best_score = 0.0
    count = 0
    for i in range(lp.violations):
        k = lp.violated[i]
        violation = _violation(lp, k)
        is_violated = violation > PRIMAL_TOLERANCE
        score = violation * violation / lp.weights[k]
        lp.in_violated[k] = is_violated
        lp.violated[count] = k
        count += is_violated
        is_better = is_violated & (score >= best_score)
        best = xp.where(is_better, k, best)
        best_score = xp.where(is_better, score, best_score)
    lp.violations = count
    return best


@kernel
def _ftran_entering(lane: Lane, k: int) -> int:
    """Write `alpha` for constraint `k`, list its nonzeros after the etas' entries, and return their end."""
    lp = lane.simplex
    n = lane.shape.n
    lp.alpha[:n] = 0
    if k < n:
        lp.alpha[k] = 1.0
    else:
        for e in range(lane.shape.starts[k - n], lane.shape.starts[k - n + 1]):
            lp.alpha[lane.shape.col[e]] += scaled_entry(lane, k - n, e)
    ftran(lane.factors, lp.alpha)
    stop = lane.factors.used
    for j in range(n):
        lane.factors.index[stop] = j
        stop += abs(lp.alpha[j]) > NEGLIGIBLE
    return stop


@kernel
def _ratio_test(lane: Lane, side: float, stop: int) -> int:
    """Return the slot that leaves the basis by Harris's two passes, or -1 if the dual is unbounded."""
    lp = lane.simplex
    lu = lane.factors
    limit = 0.0  # the reciprocal of the longest dual step
    for q in range(lu.used, stop):
        j = lu.index[q]
        can_leave = lp.hi[lu.active[j]] - lp.lo[lu.active[j]] > PRIMAL_TOLERANCE
        rate = side * lp.alpha[j] * lp.side[j]
        lu.value[q] = xp.where(can_leave & (rate > _PIVOT), rate, 0.0)
        limit = max(limit, lu.value[q] / (max(lp.duals[j] * lp.side[j], 0.0) + _DUAL_TOLERANCE))
    slot = -1
    largest = 0.0
    for q in range(lu.used, stop):
        j = lu.index[q]
        is_better = (lu.value[q] > largest) & (lp.duals[j] * lp.side[j] * limit <= lu.value[q])
        slot = xp.where(is_better, j, slot)
        largest = xp.where(is_better, lu.value[q], largest)
    return slot


def _move(lp: Simplex, k: int, rate: float, distance: float, weight: float, violations: int) -> int:
    """Update a constraint's activity and devex weight, and return the new length of `violated`."""
    activity = lp.activity[k] + distance * rate
    lp.activity[k] = activity
    lp.weights[k] = xp.fmax(lp.weights[k], rate * rate * weight)
    is_violated = (activity < lp.lo[k] - PRIMAL_TOLERANCE) | (activity > lp.hi[k] + PRIMAL_TOLERANCE)
    is_new = (lp.in_violated[k] == 0) & is_violated
    lp.in_violated[k] += is_new
    lp.violated[violations] = k
    return violations + is_new


@kernel
def _pivot(lane: Lane, k: int, side: float, slot: int, stop: int) -> None:
    """Put constraint `k` into a slot: update the point, the duals and the factors."""
    shape = lane.shape
    lp = lane.simplex
    lu = lane.factors
    n = shape.n
    reciprocal = 1 / lp.alpha[slot]
    weight = lp.weights[k]
    distance = xp.where(side > 0, lp.lo[k], lp.hi[k]) - lp.activity[k]
    lp.edge[:n] = 0
    lp.edge[slot] = reciprocal
    btran(lu, lp.edge)
    violations = lp.violations
    touched = 0
    for j in range(n):
        if abs(lp.edge[j]) > NEGLIGIBLE:
            violations = _move(lp, j, lp.edge[j], distance, weight, violations)
            step = lp.edge[j] * lp.unit[j]
            for q in range(shape.column_starts[j], shape.column_starts[j + 1]):
                row = shape.column_row[q]
                lp.row_rate[row] += step * lane.values[shape.column_entry[q]]
                touched = append_once(lp.touched, lp.in_touched, touched, row)
    for i in range(touched):
        row = lp.touched[i]
        violations = _move(lp, n + row, lp.row_rate[row] * lp.row_scale[row], distance, weight, violations)
        lp.row_rate[row] = lp.in_touched[row] = 0
    lp.violations = violations

    dual = max(lp.duals[slot] * lp.side[slot], 0.0) * lp.side[slot] * reciprocal
    used = lu.used
    for q in range(lu.used, stop):
        j = lu.index[q]
        lp.duals[j] -= dual * lp.alpha[j]
        lu.value[used] = lp.alpha[j]
        lu.index[used] = j
        used += j != slot
    set_eta(lu, lu.end, slot, reciprocal, lu.used, used)
    lu.end += 1
    lu.active[slot] = k
    lp.side[slot] = side
    lp.duals[slot] = dual
    lp.objective += dual * distance


@kernel
def _write_basis(lane: Lane) -> None:
    lane.basis[: lane.shape.n + lane.shape.m] = 0
    for slot in range(lane.shape.n):
        lane.basis[lane.factors.active[slot]] = xp.where(lane.simplex.side[slot] > 0, 1, -1)


def _most_iterations(n: int, m: int) -> int:
    """Return the number beyond which a solve is taken to have stalled, so that another try is cheaper."""
    return 4 * n + m + 20


def _is_refactoring_due(lane: Lane, n: int) -> bool:
    """Say whether the updates are too many, lack room, or cost several times as much as fresh factors."""
    lu = lane.factors
    is_dense = lu.used > 3 * lu.used_at_first + 12 * n
    return (lu.end - 2 * n >= MOST_UPDATES) | (lu.used + n > lu.room) | is_dense


@kernel
def dual_simplex(lane: Lane, perturbed: bool) -> None:
    """Solve the scaled LP from `lane.basis`, and write that, `lane.outcome` and `lane.x`."""
    lp = lane.simplex
    n = lane.shape.n
    perturbation = xp.where(perturbed, _PERTURBATION, 0.0)
    scale_cost(lane)
    _start(lane, _WARM_PIVOT, perturbation)
    outcome = _RUNNING
    most = lane.iterations + _most_iterations(n, lane.shape.m)
    while outcome == _RUNNING:
        if _is_refactoring_due(lane, n):
            _write_basis(lane)
            _start(lane, _LEAST_PIVOT, perturbation)
        lp.entering = k = _price(lp)
        if (lane.iterations >= most) | (lane.halt[0] != 0) | (lane.factors.used + n > lane.factors.room):
            outcome = LpOutcome.FAILED
        elif k < 0:
            outcome = LpOutcome.OPTIMAL
        else:
            side = xp.where(lp.activity[k] < lp.lo[k], 1.0, -1.0)
            stop = _ftran_entering(lane, k)
            slot = _ratio_test(lane, side, stop)
            if slot < 0:
                outcome = LpOutcome.INFEASIBLE
            else:
                _pivot(lane, k, side, slot, stop)
                outcome = xp.where(lp.objective > lp.cutoff, LpOutcome.CUT_OFF, _RUNNING)
            lane.iterations += 1
            lane.pivots[0] += 1
    lane.outcome = outcome
    _write_basis(lane)
    unscale_point(lane)


@kernel
def write_multipliers(lane: Lane) -> None:
    """Write the unscaled multipliers of the last solve, which are a Farkas ray if that was infeasible."""
    lp = lane.simplex
    n = lane.shape.n
    factor = lp.cost_unit
    lane.multipliers[: lane.shape.m] = 0
    if lane.outcome == LpOutcome.INFEASIBLE:
        k = lp.entering
        factor = xp.where(lp.activity[k] < lp.lo[k], -1.0, 1.0)
        if k >= n:
            lane.multipliers[k - n] = -factor * lp.row_scale[k - n]
    else:
        lp.alpha[:n] = lp.cost[:n]
        ftran(lane.factors, lp.alpha)
    for slot in range(n):
        row = lane.factors.active[slot] - n
        if row >= 0:
            lane.multipliers[row] += unscaled_multiplier(lane, row, factor * lp.alpha[slot])

"""A dual simplex method on one lane. Its basis is the n active constraints: bounds and rows alike.

Nothing here has to be right: bounds are recomputed from the multipliers by `certificate`.
"""

from gossip_jax.compiler import Bytes, kernel, xp
from gossip_jax.kernels.factors import NEGLIGIBLE, express, factorise, intersect
from gossip_jax.kernels.lane import MOST_UPDATES, Lane, Outcome, Simplex
from gossip_jax.kernels.scaling import PRIMAL_TOLERANCE, scale_cost, unscale_point, unscaled_multiplier

DUAL_TOLERANCE = 1e-10  # slack of Harris's ratio test
PERTURBATION = 2e-9  # added to the multipliers against cycling
PIVOT = 1e-9  # smallest pivot of an iteration
_WARM_PIVOT, _LEAST_PIVOT = 1e-6, 1e-11  # in factorising a given basis, and one that the method has reached
_RUNNING = -1


@kernel
def is_basis(sides: Bytes, length: int) -> bool:
    """A basis has +1 for a constraint at its lower side and -1 at its upper. Zeros alone stand for none."""
    for k in range(length):  # noqa: SIM110
        if sides[k]:
            return True
    return False


@kernel
def _start(w: Lane, smallest: float) -> None:
    """From `w.basis`, with each side chosen by its multiplier's sign."""
    s, p, f, n, m = w.shape, w.simplex, w.factors, w.shape.n, w.shape.m
    factorise(w, smallest)
    p.duals[:n] = p.cost[:n]
    express(f, p.duals)
    for slot in range(n):
        k, spread = f.active[slot], slot * 0.618034
        old = xp.where(w.basis[k] < 0, -1.0, 1.0)
        p.side[slot] = side = xp.where(p.duals[slot] * old < -max(p.noise, 10 * NEGLIGIBLE), -old, old)
        p.duals[slot] += side * p.noise * (1 + spread - xp.floor(spread))
        p.activity[slot] = xp.where(side > 0, p.lo[k], p.hi[k])
    intersect(f, p.activity)
    rows, objective, count = p.activity[n:], 0.0, 0
    rows[:m] = 0
    for j in range(n):
        if abs(p.activity[j]) > NEGLIGIBLE:
            objective, step = objective + p.cost[j] * p.activity[j], p.activity[j] * p.unit[j]
            for q in range(s.column_starts[j], s.column_starts[j + 1]):
                rows[s.column_row[q]] += step * w.values[s.column_entry[q]]
    for row in range(m):
        rows[row] *= p.per_row[row]
    for k in range(n + m):
        violated = max(p.lo[k] - p.activity[k], p.activity[k] - p.hi[k]) > PRIMAL_TOLERANCE
        p.listed[k], p.violated[count], p.weights[k] = violated, k, 1.0
        count += violated
    p.objective, p.violations = objective, count


@kernel
def _most_violated(p: Simplex) -> int:
    """By devex weights; -1 if there is none."""
    best, score, count = -1, 0.0, 0
    for i in range(p.violations):
        k = p.violated[i]
        violation = max(p.lo[k] - p.activity[k], p.activity[k] - p.hi[k])
        violated, own = violation > PRIMAL_TOLERANCE, violation * violation / p.weights[k]
        p.listed[k], p.violated[count] = violated, k
        count += violated
        better = violated & (own >= score)
        best, score = xp.where(better, k, best), xp.where(better, own, score)
    p.violations = count
    return best


@kernel
def _leaving(w: Lane, k: int, side: float) -> int:
    """Express constraint `k` as the next eta. Harris's ratio test picks its slot; -1 if there is none."""
    s, p, f, n = w.shape, w.simplex, w.factors, w.shape.n
    p.alpha[:n] = 0
    if k < n:
        p.alpha[k] = 1.0
    else:
        for e in range(s.starts[k - n], s.starts[k - n + 1]):
            p.alpha[s.col[e]] += w.values[e] * p.unit[s.col[e]] * p.per_row[k - n]
    express(f, p.alpha)
    start = stop = f.used
    for j in range(n):
        f.index[stop] = j
        stop += abs(p.alpha[j]) > NEGLIGIBLE
    f.start[f.end], f.stop[f.end], limit = start, stop, 0.0
    for q in range(start, stop):
        j = f.index[q]
        movable, rate = (
            p.hi[f.active[j]] - p.lo[f.active[j]] > PRIMAL_TOLERANCE,
            side * p.alpha[j] * p.side[j],
        )
        f.value[q] = xp.where(movable & (rate > PIVOT), rate, 0.0)
        limit = max(limit, f.value[q] / (max(p.duals[j] * p.side[j], 0.0) + DUAL_TOLERANCE))
    slot, largest = -1, 0.0
    for q in range(start, stop):
        j = f.index[q]
        better = (f.value[q] > largest) & (p.duals[j] * p.side[j] * limit <= f.value[q])
        slot, largest = xp.where(better, j, slot), xp.where(better, f.value[q], largest)
    return slot


def _move(p: Simplex, k: int, along: float, distance: float, weight: float, count: int) -> int:
    """One constraint's part in a step. Returns the new length of the list of those that may be violated."""
    p.activity[k] = now = p.activity[k] + distance * along
    p.weights[k] = xp.fmax(p.weights[k], along * along * weight)
    added = (p.listed[k] == 0) & ((now < p.lo[k] - PRIMAL_TOLERANCE) | (now > p.hi[k] + PRIMAL_TOLERANCE))
    p.violated[count], p.listed[k] = k, p.listed[k] + added
    return count + added


@kernel
def _pivot(w: Lane, k: int, side: float, slot: int) -> None:
    s, p, f, n = w.shape, w.simplex, w.factors, w.shape.n
    reciprocal, weight = 1 / p.alpha[slot], p.weights[k]
    distance, count, touched = xp.where(side > 0, p.lo[k], p.hi[k]) - p.activity[k], p.violations, 0
    p.edge[:n] = 0
    p.edge[slot] = reciprocal
    intersect(f, p.edge)
    for j in range(n):
        if abs(p.edge[j]) > NEGLIGIBLE:
            count, step = _move(p, j, p.edge[j], distance, weight, count), p.edge[j] * p.unit[j]
            for q in range(s.column_starts[j], s.column_starts[j + 1]):
                row = s.column_row[q]
                p.along[row] += step * w.values[s.column_entry[q]]
                p.touched[touched] = row
                touched += 1 - p.met[row]
                p.met[row] = 1
    for i in range(touched):
        row = p.touched[i]
        count = _move(p, n + row, p.along[row] * p.per_row[row], distance, weight, count)
        p.along[row], p.met[row] = 0.0, 0
    p.violations = count

    dual, used = max(p.duals[slot] * p.side[slot], 0.0) * p.side[slot] * reciprocal, f.used
    for q in range(f.used, f.stop[f.end]):
        j = f.index[q]
        p.duals[j] -= dual * p.alpha[j]
        f.index[used], f.value[used] = j, p.alpha[j]
        used += j != slot
    f.slot[f.end], f.reciprocal[f.end], f.stop[f.end], f.used = slot, reciprocal, used, used
    f.end += 1
    f.active[slot], p.side[slot], p.duals[slot] = k, side, dual
    p.objective += dual * distance


@kernel
def _write_basis(w: Lane) -> None:
    w.basis[: w.shape.n + w.shape.m] = 0
    for slot in range(w.shape.n):
        w.basis[w.factors.active[slot]] = xp.where(w.simplex.side[slot] > 0, 1, -1)


@kernel
def optimise(w: Lane, perturbed: bool) -> None:
    """Solve the scaled program from `w.basis`, and write that, `w.outcome` and `w.x`."""
    p, f, n = w.simplex, w.factors, w.shape.n
    p.noise = xp.where(perturbed, PERTURBATION, 0.0)
    scale_cost(w)
    _start(w, _WARM_PIVOT)
    outcome, most = _RUNNING, w.iterations + 4 * n + w.shape.m + 20
    while outcome == _RUNNING:
        if (f.end - 2 * n >= MOST_UPDATES) | (f.used + n > f.room) | (f.used > 3 * f.fresh + 12 * n):
            _write_basis(w)
            _start(w, _LEAST_PIVOT)
        p.entering = k = _most_violated(p)
        if (w.iterations >= most) | (w.halt[0] != 0) | (f.used + n > f.room):
            outcome = Outcome.FAILED
        elif k < 0:
            outcome = Outcome.OPTIMAL
        else:
            side = xp.where(p.activity[k] < p.lo[k], 1.0, -1.0)
            slot = _leaving(w, k, side)
            if slot < 0:
                outcome = Outcome.INFEASIBLE
            else:
                _pivot(w, k, side, slot)
                outcome = xp.where(p.objective > p.cutoff, Outcome.CUT_OFF, _RUNNING)
            w.iterations += 1
    w.outcome = outcome
    _write_basis(w)
    unscale_point(w)


@kernel
def write_multipliers(w: Lane) -> None:
    """Of the last solve, unscaled; a ray if that was infeasible."""
    p, f, n, factor = w.simplex, w.factors, w.shape.n, w.simplex.cost_unit
    w.multipliers[: w.shape.m] = 0
    if w.outcome == Outcome.INFEASIBLE:
        k = p.entering
        factor = xp.where(p.activity[k] < p.lo[k], -1.0, 1.0)
        if k >= n:
            w.multipliers[k - n] = -factor * p.per_row[k - n]
    else:
        p.alpha[:n] = p.cost[:n]
        express(f, p.alpha)
    for slot in range(n):
        k, y = f.active[slot], factor * p.alpha[slot]
        if k >= n:
            w.multipliers[k - n] += unscaled_multiplier(w, k - n, y)

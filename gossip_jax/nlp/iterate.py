"""The state of the interior-point method in one lane, with the scales that make it independent of units.

Each constraint is made elastic: `value - slack - over + under = 0`. The slack lies between its sides, and
`over` and `under` are nonnegative and penalised. So there is always an interior, whatever is redundant or
infeasible in the program. The unknowns `v` are the columns, the slacks, `over` and `under`, in that order.
"""

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Record, kernel, rows_of, xp
from gossip_jax.nlp.functions import CompiledEquations, choose_lane, evaluate
from gossip_jax.nlp.saddle import Saddle
from gossip_jax.nlp.smooth_form import SmoothForm

_FIRST_SEVERITY = 1e3  # a higher one at the start leaves a thin set a thin interior
_SEVERITY_POWER = -0.375  # of the barrier parameter: the severity grows a thousandfold on the way to 1e-8
_DAMPING = 1e-4  # keeps the barrier from pushing an unknown that has one bound to infinity
_PUSH = 0.01  # how far inside its bounds a cold start lies; a slack may use ten times that share of its range
_COLUMNS_AT_STAKE = 50  # one in so many columns may have its cost hang on a single constraint
_WIDEST = 1e7  # a wider range says nothing about its column's size
_LEAST_REACH = 1e-4  # of a row's coefficients: its size where its slopes vanish
_RESTART_LEVEL = 0.01  # of the worst violation's cost: a barrier wide enough to move away from a jam
_LARGEST = float(np.finfo(float).max)


class Iterate(Record):
    f: CompiledEquations
    saddle: Saddle
    n: int  # columns
    m: int  # constraints
    unknowns: int  # n + 3 m
    given_lo: FloatRows  # (lanes, n + m)
    given_hi: FloatRows
    level: float  # the barrier parameter, in `unit`
    unit: float  # what counts as a large change in the objective, for one column
    local_unit: float  # the same as it is here, before it is adopted
    breadth: float  # times `unit`: the part of the objective that may hang on one constraint
    severity: float  # the cost of a relative violation, in that part
    shift: float  # that the Hessian last needed
    slope: float  # of the barrier function along the step
    # These are (unknowns,).
    free: Bytes
    lo: Floats
    hi: Floats
    v: Floats
    z_lo: Floats  # the bounds' multipliers
    z_hi: Floats
    size: Floats  # what counts as a large change; a slack's is its constraint's reach
    local_size: Floats
    damping: Floats
    linear: Floats  # the slopes of the barrier function's linear part
    gradient: Floats  # of the objective less `y @ constraints`
    dv: Floats  # the step
    trial: Floats
    residual: Floats  # of stationarity
    inverse: Floats  # of the Newton matrix's diagonal
    right: Floats  # the Newton equations' right-hand side
    # These are (m + 1,), with the objective last.
    values: Floats
    trial_values: Floats
    weights: Floats  # in the Lagrangian
    y: Floats
    dy: Floats
    penalty: Floats  # the cost of `over` and `under`
    jacobian: Floats  # (entries,)

    def __init__(self, form: SmoothForm, saddle: Saddle) -> None:
        self.f = CompiledEquations(form)
        self.saddle = saddle
        self.n, self.m = len(form.columns), len(form.side_lo)
        self.unknowns = count = self.n + 3 * self.m
        self.given_lo = rows_of(np.vstack([form.lo, form.side_lo]).T)
        self.given_hi = rows_of(np.vstack([form.hi, form.side_hi]).T)
        self.level = self.unit = self.local_unit = self.severity = self.shift = self.slope = 0.0
        self.breadth = max(1.0, self.n / _COLUMNS_AT_STAKE)
        self.free = np.zeros(count, bool)
        self.lo, self.hi, self.v, self.z_lo, self.z_hi, self.size, self.damping = np.zeros((7, count))
        self.linear, self.gradient, self.dv, self.trial, self.residual, self.inverse = np.zeros((6, count))
        self.local_size, self.right = np.zeros((2, count + 1))  # the objective's reach needs a place too
        self.values, self.trial_values, self.weights, self.y, self.dy, self.penalty = np.zeros(
            (6, self.m + 1)
        )
        self.jacobian = np.zeros(len(form.jacobian_row))


def parts(it: Iterate, i: int) -> tuple[int, int, int]:
    """Return where a constraint's slack, `over` and `under` are among the unknowns."""
    return it.n + i, it.n + it.m + i, it.n + 2 * it.m + i


def distances(it: Iterate, k: int) -> tuple[float, float]:
    """Return how far an unknown is from its lower and its upper bound."""
    return it.v[k] - it.lo[k], it.hi[k] - it.v[k]


def violation(it: Iterate, v: Floats, values: Floats, i: int) -> float:
    slack, over, under = parts(it, i)
    return values[i] - v[slack] - v[over] + v[under]


def least_severity(level: float) -> float:
    return _FIRST_SEVERITY * xp.power(xp.minimum(level, 1.0), _SEVERITY_POWER)


def _due_penalty(it: Iterate, i: int) -> float:
    return it.severity * it.unit * it.breadth / it.size[it.n + i]


def _inside(x: float, lo: float, hi: float, share: float, margin: float) -> float:
    margin = xp.minimum(share * (hi - lo), margin)
    return xp.clip(x, lo + margin, hi - margin)


@kernel
def differentiate(it: Iterate) -> None:
    """Write the Jacobian, the gradient and the local scales. `v` must be the point evaluated last."""
    f = it.f
    free = 0
    reach = it.local_size[it.n :]
    for j in range(it.n):
        width = it.hi[j] - it.lo[j]
        it.local_size[j] = max(abs(it.v[j]), xp.where(width < _WIDEST, min(width, xp.sqrt(width)), 1.0))
        it.gradient[j] = 0.0
        free += it.free[j]
    for i in range(it.m + 1):
        it.weights[i] = xp.where(i < it.m, -it.y[i], 1.0)
        reach[i] = _LEAST_REACH * f.weight[f.lane, i]
    for e in range(f.jacobian_size):
        i, j = f.jacobian_row[e], f.jacobian_col[e]
        slope = f.coefficients[f.lane, f.jacobian_entry[e]] * f.slopes[f.jacobian_slope[e]] * it.free[j]
        it.jacobian[e] = slope
        it.gradient[j] += slope * it.weights[i]
        reach[i] += abs(slope) * it.local_size[j]
    it.local_unit = xp.where(reach[it.m] > 0, reach[it.m], 1.0) / max(free, 1)
    for i in range(it.m):
        slack, over, under = parts(it, i)
        reach[i] = it.local_size[over] = it.local_size[under] = xp.where(reach[i] > 0, reach[i], 1.0)
        it.gradient[slack] = it.gradient[over] = it.y[i]
        it.gradient[under] = -it.y[i]


@kernel
def _write_linear(it: Iterate) -> None:
    for k in range(it.n + it.m):
        it.linear[k] = it.damping[k] * (it.level * it.unit)
    it.linear[it.n + it.m : it.n + 2 * it.m] = it.linear[it.n + 2 * it.m : it.unknowns] = it.penalty


@kernel
def _centre_multipliers(it: Iterate) -> None:
    mu = it.level * it.unit
    for k in range(it.unknowns):
        below, above = distances(it, k)
        it.z_lo[k], it.z_hi[k] = mu / below, mu / above
    _write_linear(it)


@kernel
def start(it: Iterate, lane: int, x: Floats, level: float) -> None:
    """Set up a lane's first iterate, a little inside the bounds from `x`."""
    push = min(level, _PUSH)
    lo, hi = it.given_lo[lane], it.given_hi[lane]
    for k in range(it.unknowns):
        it.free[k] = True
        it.lo[k], it.hi[k] = 0.0, np.inf
    for k in range(it.n + it.m):  # what is fixed gets no barrier
        it.free[k] = free = lo[k] < hi[k]
        it.lo[k], it.hi[k] = xp.where(free, lo[k], -np.inf), xp.where(free, hi[k], np.inf)
    for j in range(it.n):
        it.v[j] = _inside(x[j], lo[j], hi[j], push, push * max(1.0, abs(x[j])))
    choose_lane(it.f, lane)
    evaluate(it.f, it.v, it.values)
    it.y[: it.m] = 0
    differentiate(it)
    it.size[: it.unknowns] = it.local_size
    it.unit = it.local_unit
    it.level = level
    it.severity = least_severity(level)
    it.shift = 0.0
    for i in range(it.m):
        k, over, under = parts(it, i)
        value = xp.where(it.values[i] == it.values[i], xp.clip(it.values[i], -_LARGEST, _LARGEST), 0.0)
        margin = push * it.size[k] + abs(value - xp.clip(value, lo[k], hi[k]))
        it.v[k] = _inside(value, lo[k], hi[k], 10 * push, margin)
        it.penalty[i] = _due_penalty(it, i)
        it.v[over] = it.v[under] = level * it.unit / it.penalty[i]
    for k in range(it.n + it.m):
        it.damping[k] = _DAMPING * (1.0 * (it.lo[k] > -np.inf) - (it.hi[k] < np.inf)) / it.size[k]
    _centre_multipliers(it)


@kernel
def rescale(it: Iterate) -> None:
    """Adopt the local scales. A penalty that is being paid is never lowered."""
    it.size[: it.unknowns] = it.local_size
    it.unit = it.local_unit
    for i in range(it.m):
        old, new = it.penalty[i], _due_penalty(it, i)
        _, over, under = parts(it, i)
        if abs(it.y[i]) < 0.5 * min(new, old):  # well short of either, so neither is paid
            it.v[over], it.v[under] = it.v[over] * (old / new), it.v[under] * (old / new)
            it.z_lo[over], it.z_lo[under] = new + it.y[i], new - it.y[i]
            it.penalty[i] = new
        elif new > old:
            it.z_lo[over], it.z_lo[under] = it.z_lo[over] + (new - old), it.z_lo[under] + (new - old)
            it.penalty[i] = new
    _write_linear(it)


@kernel
def restore_feasibility(it: Iterate) -> None:
    """Get out of a jam: let `over` and `under` take up every violation, under a barrier to match."""
    worst = 0.0
    for i in range(it.m):
        worst = xp.maximum(worst, abs(it.values[i] - it.v[it.n + i]) / it.size[it.n + i])
    it.level = xp.maximum(it.level, _RESTART_LEVEL * it.severity * worst)
    for i in range(it.m):
        slack, over, under = parts(it, i)
        least = it.level * it.unit / it.penalty[i]
        excess = it.values[i] - it.v[slack]
        smaller = 0.5 * (least + least * least / (xp.sqrt(least * least + excess * excess) + abs(excess)))
        it.v[over], it.v[under] = smaller + max(excess, 0.0), smaller + max(-excess, 0.0)
        it.y[i] = it.level * it.unit / it.v[over] - it.penalty[i]
    _centre_multipliers(it)

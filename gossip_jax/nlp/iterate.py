"""The state of the interior-point method in one lane, with the scales that make it independent of units.

Each constraint becomes `value - slack - over + under = 0`. The slack lies between the constraint's sides, and
`over` and `under` are nonnegative and dear. So there is always an interior, whatever is redundant or
infeasible in the program. The unknowns `v` are the columns, the slacks, `over` and `under`, in that order.
"""

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Record, floats, kernel, rows_of, xp
from gossip_jax.nlp.equations import Equations
from gossip_jax.nlp.functions import Functions, choose_lane, evaluate
from gossip_jax.nlp.saddle import Saddle

_MILDEST = 1e3  # penalty of a relative miss; a harsh one at the start leaves a thin set a thin interior
_DAMPING = 1e-4  # keeps the barrier from pushing an unknown that has one bound to infinity
_PUSH = 0.01  # how far inside its bounds a cold start lies
_COLUMNS_AT_STAKE = 50
_WIDEST = 1e7  # a wider range says nothing about its column's size
_LARGEST = float(np.finfo(float).max)


class Iterate(Record):
    f: Functions
    saddle: Saddle
    n: int
    m: int
    unknowns: int
    given_lo: FloatRows  # by lane: of the columns and the slacks
    given_hi: FloatRows
    level: float  # the barrier parameter, in `unit`
    unit: float  # what counts as a large change in the objective, for one column
    local_unit: float  # the same as it is here, before it is adopted
    breadth: float  # times `unit`: the part of the objective that may hang on one constraint
    severity: float  # the cost of a relative miss, in that part
    shift: float  # that the Hessian last needed
    slope: float  # of the barrier function along the step
    # By unknown.
    free: Bytes
    lo: Floats
    hi: Floats
    v: Floats
    z_lo: Floats
    z_hi: Floats
    size: Floats  # what counts as a large change; a slack's is its constraint's reach
    local_size: Floats
    damping: Floats
    linear: Floats  # the slopes of the barrier function's linear part
    gradient: Floats  # of the objective less `y @ constraints`
    dv: Floats  # the step
    trial: Floats
    residual: Floats
    give: Floats
    right: Floats
    # By constraint, and then the objective.
    values: Floats
    trial_values: Floats
    weights: Floats  # in the Lagrangian
    y: Floats
    dy: Floats
    penalty: Floats  # the cost of `over` and `under`
    jacobian: Floats

    def __init__(self, e: Equations, saddle: Saddle) -> None:
        self.f, self.saddle, self.n, self.m = Functions(e), saddle, len(e.columns), len(e.side_lo)
        self.unknowns = count = self.n + 3 * self.m
        self.given_lo, self.given_hi = (
            rows_of(np.vstack(ends).T) for ends in ((e.lo, e.side_lo), (e.hi, e.side_hi))
        )
        self.level = self.unit = self.local_unit = self.severity = self.shift = self.slope = 0.0
        self.breadth, self.free = max(1.0, self.n / _COLUMNS_AT_STAKE), np.zeros(count, bool)
        self.lo, self.hi, self.v, self.z_lo, self.z_hi, self.size, self.damping = floats(*[count] * 7)
        self.linear, self.gradient, self.dv, self.trial, self.residual, self.give = floats(*[count] * 6)
        self.local_size, self.right, self.jacobian = floats(count + 1, count, len(e.jacobian_row))
        self.values, self.trial_values, self.weights, self.y, self.dy, self.penalty = floats(
            *[self.m + 1] * 6
        )


def miss(it: Iterate, v: Floats, values: Floats, i: int) -> float:
    return values[i] - v[it.n + i] - v[it.n + it.m + i] + v[it.n + 2 * it.m + i]


def due_severity(level: float) -> float:
    return _MILDEST * xp.power(xp.minimum(level, 1.0), -0.375)


def _inside(x: float, lo: float, hi: float, share: float, margin: float) -> float:
    margin = xp.minimum(share * (hi - lo), margin)
    return xp.clip(x, lo + margin, hi - margin)


@kernel
def differentiate(it: Iterate) -> None:
    """Write the Jacobian, the gradient and the local scales. `v` must be the point evaluated last."""
    f, n, m, free, reach = it.f, it.n, it.m, 0, it.local_size[it.n :]
    for j in range(n):
        width = it.hi[j] - it.lo[j]
        it.local_size[j] = max(abs(it.v[j]), xp.where(width < _WIDEST, min(width, xp.sqrt(width)), 1.0))
        it.gradient[j], free = 0.0, free + it.free[j]
    for i in range(m + 1):
        it.weights[i] = xp.where(i < m, -it.y[i], 1.0)
        reach[i] = 1e-4 * f.weight[f.lane, i]  # for where the slopes vanish
    for e in range(f.jacobian_size):
        i, j = f.jacobian_row[e], f.jacobian_col[e]
        it.jacobian[e] = (
            f.coefficients[f.lane, f.jacobian_entry[e]] * f.slopes[f.jacobian_slope[e]] * it.free[j]
        )
        it.gradient[j] += it.jacobian[e] * it.weights[i]
        reach[i] += abs(it.jacobian[e]) * it.local_size[j]
    it.local_unit = xp.where(reach[m] > 0, reach[m], 1.0) / max(free, 1)
    for i in range(m):
        reach[i] = reach[m + i] = reach[2 * m + i] = xp.where(reach[i] > 0, reach[i], 1.0)
        it.gradient[n + i], it.gradient[n + m + i], it.gradient[n + 2 * m + i] = it.y[i], it.y[i], -it.y[i]


@kernel
def write_linear(it: Iterate) -> None:
    for k in range(it.n + it.m):
        it.linear[k] = it.damping[k] * (it.level * it.unit)
    it.linear[it.n + it.m : it.n + 2 * it.m], it.linear[it.n + 2 * it.m : it.unknowns] = (
        it.penalty,
        it.penalty,
    )


@kernel
def _centre_multipliers(it: Iterate) -> None:
    mu = it.level * it.unit
    for k in range(it.unknowns):
        it.z_lo[k], it.z_hi[k] = mu / (it.v[k] - it.lo[k]), mu / (it.hi[k] - it.v[k])
    write_linear(it)


@kernel
def start(it: Iterate, lane: int, x: Floats, level: float) -> None:
    n, m, push, lo, hi = it.n, it.m, min(level, _PUSH), it.given_lo[lane], it.given_hi[lane]
    for k in range(it.unknowns):
        it.free[k], it.lo[k], it.hi[k] = True, 0.0, np.inf
        if k < n + m:
            it.free[k] = lo[k] < hi[k]
            it.lo[k], it.hi[k] = (
                xp.where(lo[k] < hi[k], lo[k], -np.inf),
                xp.where(lo[k] < hi[k], hi[k], np.inf),
            )
    for j in range(n):
        it.v[j] = _inside(x[j], lo[j], hi[j], push, push * max(1.0, abs(x[j])))
    choose_lane(it.f, lane)
    evaluate(it.f, it.v, it.values)
    it.y[:m] = 0
    differentiate(it)
    it.size[: it.unknowns], it.unit = it.local_size, it.local_unit
    it.level, it.severity, it.shift = level, due_severity(level), 0.0
    for i in range(m):
        k, value = (
            n + i,
            xp.where(it.values[i] == it.values[i], xp.clip(it.values[i], -_LARGEST, _LARGEST), 0.0),
        )
        margin = push * it.size[k] + abs(value - xp.clip(value, lo[k], hi[k]))
        it.v[k] = _inside(value, lo[k], hi[k], 10 * push, margin)
        it.penalty[i] = it.severity * it.unit * it.breadth / it.size[k]
        it.v[k + m] = it.v[k + 2 * m] = level * it.unit / it.penalty[i]
    for k in range(n + m):
        it.damping[k] = _DAMPING * (1.0 * (it.lo[k] > -np.inf) - (it.hi[k] < np.inf)) / it.size[k]
    _centre_multipliers(it)


@kernel
def rescale(it: Iterate) -> None:
    """Adopt the local scales. A penalty that is being paid is never lowered."""
    it.size[: it.unknowns], it.unit = it.local_size, it.local_unit
    for i in range(it.m):
        old, new = it.penalty[i], it.severity * it.unit * it.breadth / it.size[it.n + i]
        over, under = it.n + it.m + i, it.n + 2 * it.m + i
        if abs(it.y[i]) < 0.5 * min(new, old):
            it.v[over], it.v[under] = it.v[over] * (old / new), it.v[under] * (old / new)
            it.z_lo[over], it.z_lo[under], it.penalty[i] = new + it.y[i], new - it.y[i], new
        elif new > old:
            it.z_lo[over], it.z_lo[under] = it.z_lo[over] + (new - old), it.z_lo[under] + (new - old)
            it.penalty[i] = new
    write_linear(it)


@kernel
def absorb(it: Iterate) -> None:
    """The way out of a jam: `over` and `under` take up every miss, under a barrier to match."""
    n, m, worst = it.n, it.m, 0.0
    for i in range(m):
        worst = xp.maximum(worst, abs(it.values[i] - it.v[n + i]) / it.size[n + i])
    it.level = xp.maximum(it.level, 0.01 * it.severity * worst)
    for i in range(m):
        least, excess = it.level * it.unit / it.penalty[i], it.values[i] - it.v[n + i]
        smaller = 0.5 * (least + least * least / (xp.sqrt(least * least + excess * excess) + abs(excess)))
        it.v[n + m + i], it.v[n + 2 * m + i] = smaller + max(excess, 0.0), smaller + max(-excess, 0.0)
        it.y[i] = it.level * it.unit / it.v[n + m + i] - it.penalty[i]
    _centre_multipliers(it)

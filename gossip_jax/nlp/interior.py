"""A primal-dual interior-point method for many programs of one structure, one after another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, bound, kernel, rows_of, xp
from gossip_jax.nlp import iterate
from gossip_jax.nlp.elimination import elimination
from gossip_jax.nlp.iterate import Iterate
from gossip_jax.nlp.line_search import Filter, advance
from gossip_jax.nlp.newton import find_step
from gossip_jax.nlp.program import Local, Nlp
from gossip_jax.nlp.saddle import Saddle
from gossip_jax.nlp.smooth_form import SmoothForm
from gossip_jax.runtime.timers import KernelClock

COLD = 1.0  # a first barrier parameter that draws the start towards the centre
WARM = 1e-3  # and one that keeps it near
_LEVEL_FACTOR = 0.1  # by which the barrier parameter falls at least
_LAST_LEVEL = 1e-8  # leaves the cost well within any gap
_CENTRED = 10  # error, in barrier parameters, at which the parameter is lowered
_FAR = 0.1  # a relative violation that is never centred
_STATIONARY = 1e-5  # relative error in the gradient that is overlooked
_OF_MULTIPLIERS = 0.01  # the share of the multipliers that counts as noise in it
_EXACT = 1e-9  # a violation far below the checker's tolerance
_ROUNDING = 1e-13  # likewise, relative to a large constraint
_NEAR = 1e-3  # errors that count as near the solution
_LINGERING = 8  # iterations near the solution, after which it will get no more exact
_PAID_LEVELS = (
    100  # a penalty is paid if it costs so many barrier parameters, of which the barrier explains one
)
_LEAST_PAID = 1e-4  # and at least this share of the objective
_SEVERITY_FACTOR = 40  # for a penalty that is still paid
_MOST_SEVERITY = 1e6  # beyond which the program seems infeasible
_RESCALED = 20.0  # factor by which a scale may be out of date
_SHORT = 0.02  # a step that gets nowhere
_PATIENCE = 5  # so many short steps in a row are a jam
_MOST_JAMS = 3  # after which another start is the better use of time


class _Lanes(NamedTuple):
    level: Floats  # (lanes,)
    x: FloatRows  # (lanes, n): the start, and then the end
    y: FloatRows  # (lanes, m)
    converged: Bytes
    iterations: Ints


@kernel
def _dual_error(it: Iterate) -> float:
    """Return how far the lane is from stationary and central, in its unit."""
    dual = -np.inf
    products = pull = 0.0
    for k in range(it.unknowns):
        held = it.z_lo[k] - it.z_hi[k]
        error = abs(it.linear[k] + it.gradient[k] - held) - _OF_MULTIPLIERS * abs(held)
        dual = xp.maximum(dual, error * it.size[k] * it.free[k])
        below, above = iterate.distances(it, k)
        products = max(max(products, it.z_lo[k] * below), it.z_hi[k] * above)
    for i in range(it.m):
        pull += abs(it.y[i]) * it.size[it.n + i]
    overlooked = _STATIONARY * max(it.unit, _OF_MULTIPLIERS * pull / max(it.m, 1))
    return xp.maximum(dual - overlooked, products) / it.unit


def _differ(a: float, b: float) -> bool:
    return (a > _RESCALED * b) | (b > _RESCALED * a)


@kernel
def _update_barrier(it: Iterate, centred: bool, paying: bool) -> bool:
    """Give a centred lane its next barrier problem. Return whether the problem has changed."""
    lower = centred & (not paying) & (it.level > _LAST_LEVEL)
    changed = lower | paying | _differ(it.local_unit, it.unit)
    for k in range(it.n + it.m):
        changed |= _differ(it.local_size[k], it.size[k])
    if lower:
        it.level = max(min(_LEVEL_FACTOR * it.level, it.level * xp.sqrt(it.level)), _LAST_LEVEL)
    if changed:
        it.severity = max(
            it.severity * xp.where(paying, _SEVERITY_FACTOR, 1), iterate.least_severity(it.level)
        )
        iterate.rescale(it)
    return changed


@kernel
def _minimise(it: Iterate, pairs: Filter, most: int, used: Ints) -> bool:
    """Return whether the lane converges in `most` iterations, and leave their number in `used[0]`."""
    short_steps = jams = lingered = pairs.count = 0
    for iteration in range(most + 1):
        used[0] = iteration
        dual = _dual_error(it)
        primal = paid = 0.0
        exact = True
        for i in range(it.m):
            slack, over, under = iterate.parts(it, i)
            primal = xp.maximum(primal, abs(iterate.violation(it, it.v, it.values, i)) / it.size[slack])
            paid = max(paid, max(it.v[over], it.v[under]) * it.penalty[i])
            exact &= abs(it.values[i] - it.v[slack]) <= _EXACT + _ROUNDING * it.size[slack]
        centred = (dual <= _CENTRED * it.level) & (primal <= min(_CENTRED * it.level, _FAR))
        paying = centred & (paid / (it.unit * it.breadth) > max(_PAID_LEVELS * it.level, _LEAST_PAID))
        if it.level <= _LAST_LEVEL:
            lingered += xp.where((dual < _NEAR) & (primal < _NEAR), 1, 0)
            if (centred and exact) or lingered > _LINGERING:
                return True
        hopeless = (paying and it.severity > _MOST_SEVERITY) or jams > _MOST_JAMS
        if hopeless or not abs(dual + primal) < np.inf or iteration == most or it.saddle.halt[0] != 0:
            break

        if _update_barrier(it, centred, paying):
            pairs.count = 0
        length = 0.0
        if find_step(it):
            length = advance(it, pairs)
        short_steps = xp.where(length < _SHORT, short_steps + 1, 0)
        if length == 0 or short_steps >= _PATIENCE:
            iterate.restore_feasibility(it)
            short_steps = pairs.count = 0
            jams += 1
        iterate.differentiate(it)
    return False


@kernel
def _minimise_each(it: Iterate, pairs: Filter, most: int, lanes: _Lanes, count: int) -> None:
    for lane in range(count):
        iterate.start(it, lane, lanes.x[lane], lanes.level[lane])
        lanes.converged[lane] = _minimise(it, pairs, most, lanes.iterations[lane:])
        lanes.x[lane][: it.n], lanes.y[lane][: it.m] = it.v, it.y


@np.errstate(all="ignore")
def local_minima(
    nlp: Nlp, start: np.ndarray, levels: np.ndarray, iterations: int, halt: np.ndarray, clock: KernelClock
) -> Local:
    """Solve every lane from its `start` (columns, lanes) and its barrier level, until `halt[0]` is set."""

    def run(function: Callable[..., int | None], *arguments: object) -> int:
        call = bound(function, *arguments)
        with clock:
            return call()

    form = SmoothForm(nlp)
    n, m = len(form.columns), len(form.side_lo)
    x = rows_of(np.nan_to_num(start[form.columns], posinf=0, neginf=0).T)
    y = np.zeros((nlp.lanes, m))
    lanes = _Lanes(rows_of(levels), x, y, np.full(nlp.lanes, n == 0), np.zeros(nlp.lanes, np.int64))
    # The objective's slopes are no entries, and are given places on the diagonal, to which they add nothing.
    constraint = np.where(form.jacobian_row < m, n + form.jacobian_row, form.jacobian_col)
    row, col = np.append(form.hessian_row, constraint), np.append(form.hessian_col, form.jacobian_col)
    order = elimination(row, col, n + m, run, halt) if n else None
    if order:
        it = Iterate(form, Saddle(row, col, order, halt))
        run(_minimise_each, it, Filter(iterations), iterations, lanes, nlp.lanes)
    return form.answer(x.T, y.T, lanes.converged, lanes.iterations)

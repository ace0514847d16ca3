"""A primal-dual interior-point method for many programs of one structure, one after another."""

from typing import Any, NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, rows_of, xp
from gossip_jax.compiler.entry_points import bound, modules
from gossip_jax.compiler.readiness import load
from gossip_jax.lifted.structure import Structure
from gossip_jax.nlp import elimination, functions
from gossip_jax.nlp.equations import Equations
from gossip_jax.nlp.iterate import Iterate, absorb, differentiate, due_severity, miss, rescale, start
from gossip_jax.nlp.line_search import Filter, advance
from gossip_jax.nlp.newton import find_step
from gossip_jax.nlp.program import Local, Nlp
from gossip_jax.nlp.saddle import Saddle
from gossip_jax.runtime.context import Runtime

COLD, WARM = 1.0, 1e-3  # barrier parameters to start from
_LAST_LEVEL = 1e-8
_CENTRED = 10  # error, in barrier parameters, at which the parameter is lowered
_STATIONARY = 1e-5
_LINGERING = 8  # iterations near the solution, after which it will get no more exact
_HARSHER = 40  # factor for a penalty that is still paid
_HARSHEST = 1e6  # beyond which the program seems infeasible
_RESCALED = 20.0  # factor by which a scale may be out of date
_SHORT, _PATIENCE = 0.02, 5  # so many short steps in a row are a jam
_MOST_JAMS = 3


class _Lanes(NamedTuple):
    level: Floats
    x: FloatRows  # the start, and then the end
    y: FloatRows
    converged: Bytes
    iterations: Ints


@kernel
def _dual_error(it: Iterate) -> float:
    """How far the lane is from stationary and central, in its unit."""
    dual, products, pull = -np.inf, 0.0, 0.0
    for k in range(it.unknowns):
        held = it.z_lo[k] - it.z_hi[k]
        error = abs(it.linear[k] + it.gradient[k] - held) - 0.01 * abs(held)
        dual = xp.maximum(dual, error * it.size[k] * it.free[k])
        products = max(max(products, it.z_lo[k] * (it.v[k] - it.lo[k])), it.z_hi[k] * (it.hi[k] - it.v[k]))
    for i in range(it.m):
        pull += abs(it.y[i]) * it.size[it.n + i]
    return xp.maximum(dual - _STATIONARY * max(it.unit, 0.01 * pull / max(it.m, 1)), products) / it.unit


def _differ(a: float, b: float) -> Any:
    return (a > _RESCALED * b) | (b > _RESCALED * a)


@kernel
def _tighten(it: Iterate, centred: bool, paying: bool) -> bool:
    """Give a centred lane its next barrier problem. Returns whether the problem has changed."""
    lower = centred & (not paying) & (it.level > _LAST_LEVEL)
    changed = lower | paying | _differ(it.local_unit, it.unit)
    for k in range(it.n + it.m):
        changed |= _differ(it.local_size[k], it.size[k])
    if lower:
        it.level = max(min(0.1 * it.level, it.level * xp.sqrt(it.level)), _LAST_LEVEL)
    if changed:
        it.severity = max(it.severity * xp.where(paying, _HARSHER, 1), due_severity(it.level))
        rescale(it)
    return changed


@kernel
def _minimise(it: Iterate, pairs: Filter, most: int, used: Ints) -> bool:
    """Returns whether it converged, and leaves its iterations in `used[0]`."""
    n, m, short, jams, late, pairs.count = it.n, it.m, 0, 0, 0, 0
    for iteration in range(most + 1):
        used[0], dual, primal, paid, exact = iteration, _dual_error(it), 0.0, 0.0, True
        for i in range(m):
            primal = xp.maximum(primal, abs(miss(it, it.v, it.values, i)) / it.size[n + i])
            paid = max(paid, max(it.v[n + m + i], it.v[n + 2 * m + i]) * it.penalty[i])
            exact &= abs(it.values[i] - it.v[n + i]) <= 1e-9 + 1e-13 * it.size[n + i]
        centred = (dual <= _CENTRED * it.level) & (primal <= min(_CENTRED * it.level, 0.1))
        paying = centred & (paid / (it.unit * it.breadth) > max(100 * it.level, 1e-4))
        late += (it.level <= _LAST_LEVEL) & (dual < 1e-3) & (primal < 1e-3)
        if (it.level <= _LAST_LEVEL) & ((centred & exact) | (late > _LINGERING)):
            return True
        failed = (
            (paying & (it.severity > _HARSHEST)) | (jams > _MOST_JAMS) | (not abs(dual + primal) < np.inf)
        )
        if failed | (iteration == most) | (it.saddle.halt[0] != 0):
            break

        if _tighten(it, centred, paying):
            pairs.count = 0
        taken = 0.0
        if find_step(it):
            taken = advance(it, pairs)
        short = xp.where(taken < _SHORT, short + 1, 0)
        if (taken == 0) | (short >= _PATIENCE):
            absorb(it)
            pairs.count, short, jams = 0, 0, jams + 1
        differentiate(it)
    return False


@kernel
def _minimise_each(it: Iterate, pairs: Filter, most: int, lanes: _Lanes, count: int) -> None:
    for lane in range(count):
        start(it, lane, lanes.x[lane], lanes.level[lane])
        lanes.converged[lane] = _minimise(it, pairs, most, lanes.iterations[lane:])
        lanes.x[lane][: it.n], lanes.y[lane][: it.m] = it.v, it.y


def get_ready(structure: Structure, runtime: Runtime) -> None:
    """Compile what `local_minima` needs."""
    own = [module for module in modules() if module.startswith(f"{__package__}.")]
    load(runtime, own, [functions.derivatives(t.op, len(t.param)) for t in structure.terms], stop=True)


@np.errstate(all="ignore")
def local_minima(
    nlp: Nlp, start: np.ndarray, runtime: Runtime, level: float | np.ndarray = COLD, iterations: int = 100
) -> Local:
    """Solve every lane from `start` (columns, lanes), until a halt. A low `level` stays near the start."""

    def run(function: Any, *arguments: Any) -> Any:
        call = bound(function, *arguments)
        with runtime.kernel_clock:
            return call()

    e, count = Equations(nlp), nlp.lanes
    n, m, x = len(e.columns), len(e.side_lo), np.nan_to_num(start[e.columns], posinf=0, neginf=0)
    lanes = _Lanes(
        np.full(count, level, float),
        rows_of(x.T),
        np.zeros((count, m)),
        np.full(count, not n),
        np.zeros(count, np.int64),
    )
    # The objective's slopes are no entries, and are given places on the diagonal, to which they add nothing.
    constraint = np.where(e.jacobian_row < m, n + e.jacobian_row, e.jacobian_col)
    row, col = np.append(e.hessian_row, constraint), np.append(e.hessian_col, e.jacobian_col)
    if n and (order := elimination.elimination(row, col, n + m, run, runtime.limits.halt)):
        it = Iterate(e, Saddle(row, col, order, runtime.limits.halt))
        run(_minimise_each, it, Filter(iterations), iterations, lanes, count)
    return e.answer(lanes.x.T, lanes.y.T, lanes.converged, lanes.iterations)

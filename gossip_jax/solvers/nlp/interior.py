"""A primal-dual interior-point method for many programs of one structure at once."""

from collections.abc import Callable

import numpy as np

from gossip_jax.solvers.nlp.equations import Equations
from gossip_jax.solvers.nlp.iterate import Iterate
from gossip_jax.solvers.nlp.line_search import Filter
from gossip_jax.solvers.nlp.newton import Newton
from gossip_jax.solvers.nlp.program import Local, Nlp

COLD, WARM = 1.0, 1e-3  # barrier parameters to start from
_LAST_LEVEL = 1e-8
_CENTRED = 10  # error, in barrier parameters, at which the parameter is lowered
_STATIONARY = 1e-5
_LINGERING = 8  # iterations near the solution, after which it will get no more exact
_HARSHER, _HARSHEST = (
    40,
    1e6,
)  # a penalty that is still paid grows by this, until the program seems infeasible
_RESCALED = 3  # logarithm of the factor by which a scale may be out of date
_SHORT, _PATIENCE = 0.02, 5  # so many short steps in a row are a jam
_MOST_JAMS = 3


def _errors(it: Iterate, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each lane is from stationary and central, in its unit, and from meeting the equations."""
    miss = np.abs(it.linear() + gradient - it.z_lo + it.z_hi) - 0.01 * np.abs(it.z_lo - it.z_hi)
    dual = np.max(miss * it.size * it.free, axis=0)
    noise = _STATIONARY * np.maximum(it.unit, 0.01 * np.sum(np.abs(it.y) * it.reach, 0) / max(len(it.y), 1))
    products = np.fmax.reduce(np.fmax(it.z_lo * (it.v - it.lo), it.z_hi * (it.hi - it.v)), axis=0, initial=0)
    primal = np.max(np.abs(it.misses(it.v, it.values)) / it.reach, axis=0, initial=0.0)
    return np.maximum(dual - noise, products) / it.unit, primal


def _tighten(
    it: Iterate, scales: tuple[np.ndarray, np.ndarray], centred: np.ndarray, paying: np.ndarray
) -> np.ndarray:
    """Give the centred lanes their next barrier problem. Returns the lanes whose problem has changed."""
    lower = centred & ~paying & (it.level > _LAST_LEVEL)
    drift = np.abs(np.log(np.vstack([scales[0] / it.size, scales[1] / it.unit])))
    changed = lower | paying | np.any(drift > _RESCALED, axis=0)
    if changed.any():
        it.level = np.where(
            lower, np.maximum(np.minimum(0.1 * it.level, it.level**1.5), _LAST_LEVEL), it.level
        )
        it.severity = np.maximum(it.severity * np.where(paying, _HARSHER, 1), it.due_severity())
        it.rescale(*scales, changed)
    return changed


@np.errstate(all="ignore")
def local_minima(
    nlp: Nlp,
    start: np.ndarray,
    stop: Callable[[], bool],
    level: float | np.ndarray = COLD,
    iterations: int = 100,
) -> Local:
    """Solve every lane from `start` (columns, lanes), until `stop()`. A low `level` stays near the start."""
    e = Equations(nlp)
    x, y = np.nan_to_num(start[e.columns], posinf=0, neginf=0), np.zeros_like(e.side_lo)
    converged, (used, short, jams, late) = np.full(nlp.lanes, not len(x)), np.zeros((4, nlp.lanes), int)
    if not len(x):
        return e.answer(x, y, converged, used)
    it, newton, search = Iterate(e, x, np.full(nlp.lanes, level)), Newton(e), Filter(e, iterations)
    for iteration in range(iterations + 1):
        jacobian = e.jacobian(it.x, it.lanes) * it.free[e.jacobian_col]
        gradient = newton.gradient(it, jacobian)
        dual, primal = _errors(it, gradient)
        centred = (dual <= _CENTRED * it.level) & (primal <= np.minimum(_CENTRED * it.level, 0.1))
        paid = np.max(it.slacks(it.v)[1:] * it.penalty, axis=(0, 1), initial=0.0) / it.stake
        paying = centred & (paid > np.maximum(100 * it.level, 1e-4))

        last = it.level <= _LAST_LEVEL
        late[it.lanes] += last & (np.maximum(dual, primal) < 1e-3)
        exact = np.all(np.abs(it.violation) <= 1e-9 + 1e-13 * it.reach, axis=0)
        solved = last & ((centred & exact) | (late[it.lanes] > _LINGERING))
        failed = (
            (paying & (it.severity > _HARSHEST)) | (jams[it.lanes] > _MOST_JAMS) | ~np.isfinite(dual + primal)
        )
        done = solved | failed | (iteration == iterations or stop())
        if done.any():
            k = it.lanes[done]
            x[:, k], y[:, k], converged[k], used[k] = it.x[:, done], it.y[:, done], solved[done], iteration
            if done.all():
                break
            it = it.take(~done)
            jacobian, gradient, centred, paying = (
                t[..., ~done] for t in (jacobian, gradient, centred, paying)
            )

        search.clear(it.lanes[_tighten(it, it.scales(e, jacobian), centred, paying)])
        taken = search.advance(it, newton.step(it, jacobian, gradient))
        short[it.lanes] = np.where(taken < _SHORT, short[it.lanes] + 1, 0)
        jammed = (taken == 0) | (short[it.lanes] >= _PATIENCE)
        if jammed.any():
            it.absorb(jammed)
            search.clear(k := it.lanes[jammed])
            short[k], jams[k] = 0, jams[k] + 1
    return e.answer(x, y, converged, used)

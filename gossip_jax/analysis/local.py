"""Local solves to nearly full precision. They stand for the true minimum over a small box."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.optimize

from gossip_jax.analysis.neighbourhoods import around
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.operations import EPS, Interval

# (point, values, Jacobian), as `Functions.linearise` gives them -> a cost and its gradient
Cost = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, np.ndarray]]

ROUNDING = 1e-13  # relative to a function's magnitude: a violation that counts as none
NONZERO = 1e-300  # the least size, so that one can divide by it
WIDEST = 1e2  # a range counts up to this many times the size of its point, so that units stay finite
_SAMPLES = 64  # random points, of which the best become starts
_VIOLATION_WEIGHT = 3  # in ranking them: feasibility counts for more than cost
_STEEPEST, _HIGHEST = 1e12, 1e30  # finite stand-ins for a slope and a cost, which SLSQP needs
_TOLERANCES = 1e-14, 1e-10  # SLSQP's is kept between these, in units of the cost's change over the box
_DEPENDENT = 1e-10  # an equality with a smaller pivot repeats the others, on which SLSQP fails
_ASIDE = 0.3  # the share of the box at which slopes are read too, since they may vanish at the start
_NEWTON_STEPS = 4  # from a nearly feasible point, few are needed


def _finite(slopes: np.ndarray, steepest: float = 0.0) -> np.ndarray:
    return slopes if np.isfinite(slopes).all() else np.nan_to_num(slopes, posinf=steepest, neginf=-steepest)


def objective(point: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> tuple[float, np.ndarray]:
    return values[0], jacobian[0]


def violation(point: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> tuple[float, np.ndarray]:
    excess = np.maximum(values[1:], 0.0)
    norm = float(np.linalg.norm(excess) + 0 * values[0])  # NaN where the cost is undefined
    return norm, excess[excess > 0] @ jacobian[1:][excess > 0] / (norm or 1.0)


def magnitudes(functions: Functions, point: np.ndarray) -> np.ndarray:
    """Return the size of the numbers that go into each function at a point."""
    values, jacobian = functions.linearise(point)
    slopes = np.abs(_finite(jacobian))
    return np.abs(values) + np.abs(np.r_[0.0, functions.limits[0]]) + slopes @ np.abs(point)


def _is_feasible(functions: Functions, point: np.ndarray, box: Interval) -> bool:
    """Test the point up to rounding, which grows with the `box` in which the point was computed."""
    values, jacobian = functions.linearise(point)
    size = magnitudes(functions, point) + np.abs(_finite(jacobian)) @ _units(box, point)
    return bool(np.isfinite(values).all() and (values[1:] <= ROUNDING * size[1:]).all())


def _units(box: Interval, point: np.ndarray) -> np.ndarray:
    return np.minimum(box.hi - box.lo, WIDEST * (1 + np.abs(point)))


def _independent(rows: np.ndarray) -> np.ndarray:
    if not rows.size:
        return np.zeros(0, int)
    triangle, order = scipy.linalg.qr(np.nan_to_num(rows.T), mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT)]


def _descend(
    functions: Functions, cost: Cost, constrained: bool, box: Interval, start: np.ndarray
) -> np.ndarray:
    """Run SLSQP in coordinates and units in which the box and the functions' changes over it are about 1."""
    free = box.lo < box.hi
    unit = _units(box, start)[free]

    def point(u: tuple[float, ...] | np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] += unit * u
        return np.clip(x, box.lo, box.hi)

    @lru_cache(2)
    def evaluate(u: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        x = point(u)
        values, jacobian = functions.linearise(x)
        values[0], jacobian[0] = cost(x, values, jacobian)
        return values, _finite(jacobian[:, free] * unit, _STEEPEST)

    origin = np.zeros(len(unit))
    aside = (np.clip(start + _ASIDE * _units(box, start), *box) - start)[free] / unit
    base, slopes = evaluate(tuple(origin))
    size = np.maximum(*(np.abs(evaluate(tuple(u))[1]).sum(axis=1) for u in (origin, aside)))
    moves = size > 0
    size = np.where(moves, size, 1.0)
    # A tolerance under the rounding of the cost and the nearby constraints only makes line searches fail.
    noise = np.nan_to_num(8 * EPS * magnitudes(functions, start) / size) * moves
    tolerance = np.clip(noise[1:][base[1:] > -size[1:]].max(initial=noise[0]), *_TOLERANCES)
    reachable = functions.ranges(Interval(box.lo[:, None], box.hi[:, None])).hi[1:, 0] > functions.limits[0]
    equal = 1 + np.flatnonzero(functions.equality & (functions.sign > 0))
    kinds = {
        "eq": equal[_independent(slopes[equal] / size[equal, None])],
        "ineq": 1 + np.flatnonzero(~functions.equality & moves[1:] & reachable),
    }
    constraints = [
        {
            "type": kind,
            "fun": lambda u, k=k: -evaluate(tuple(u))[0][k] / size[k],
            "jac": lambda u, k=k: -evaluate(tuple(u))[1][k] / size[k, None],
        }
        for kind, k in kinds.items()
        if constrained and len(k)
    ]
    with warnings.catch_warnings(action="ignore"):
        found = scipy.optimize.minimize(
            lambda u: np.fmin((evaluate(tuple(u))[0][0] - base[0]) / size[0], _HIGHEST),
            origin,
            jac=lambda u: evaluate(tuple(u))[1][0] / size[0],
            method="SLSQP",
            bounds=scipy.optimize.Bounds(*((ends - start)[free] / unit for ends in box)),
            constraints=constraints,
            options={"ftol": tolerance, "maxiter": 40 + 2 * len(unit)},
        )
    return point(found.x) if np.isfinite(found.x).all() else start


def _restored(functions: Functions, box: Interval, point: np.ndarray) -> np.ndarray:
    """Take Newton steps onto the constraints that the solver left slightly violated."""
    held = np.zeros(functions.pattern.shape[0], bool)
    for _ in range(_NEWTON_STEPS):
        values, jacobian = functions.linearise(point)
        if _is_feasible(functions, point, box) or not np.isfinite(values).all():
            break
        held[1:] |= values[1:] > 0
        unit = _units(box, point) * ((box.lo < point) & (point < box.hi))
        step = np.linalg.lstsq(_finite(jacobian[held] * unit), -values[held])[0]
        point = np.clip(point + unit * step, *box)
    return point


def _standardised(values: np.ndarray) -> np.ndarray:
    return values / (np.nanstd(values) or 1.0)


def least(
    functions: Functions, box: Interval, known: np.ndarray, cost: Cost = objective, starts: int = 1
) -> tuple[float, np.ndarray]:
    """Return the best cost and point that local solves find in one box; +inf if none is feasible.

    They start at `known`, which may hold NaN, and at the best of some seeded samples. The cost `violation`
    is minimised without the constraints.
    """
    constrained = cost is not violation
    near = np.clip(np.nan_to_num(known), *box)
    lo, hi = around(near, _units(box, near), box)
    candidates = [np.where(np.isnan(known), 0.5 * (lo + hi), near)]
    if (box.lo < box.hi).any():
        samples = np.clip(np.random.default_rng(0).uniform(lo, hi, (_SAMPLES, len(lo))), *box)
        values = functions.at(samples.T)[0]
        merit = _VIOLATION_WEIGHT * _standardised(functions.violation(values))
        merit += _standardised(values[0]) if constrained else 0 * values[0]
        for start in (candidates[0], *samples[np.argsort(merit)[:starts]]):
            found = _descend(functions, cost, constrained, box, start)
            candidates.append(_restored(functions, box, found) if constrained else found)
    costs = [
        cost(x, *functions.linearise(x))[0] if not constrained or _is_feasible(functions, x, box) else np.inf
        for x in candidates
    ]
    best = int(np.argmin(np.nan_to_num(costs, nan=np.inf, posinf=np.inf)))
    return float(np.fmin(costs[best], np.inf)), candidates[best]

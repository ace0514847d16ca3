"""How fast the cost grows over the feasible set near a minimiser, in the space that is branched on."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from gossip_jax.analysis import local
from gossip_jax.analysis.neighbourhoods import around, spans
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.operations import Interval

_SMALL = 1e-6  # relative size below which a slack, a multiplier or a curvature counts as zero
_STATIONARY = 1e-4  # the gradient that may be left unbalanced
_UNBOUNDED = 1e9  # a longer step that raises the cost by only 1 counts as a flat direction
_CURVATURE_SHARE = 1e-2  # of its curvature, which gives a function a size where its gradient vanishes


class CostGrowth(NamedTuple):
    """`kind` is "linear", "quadratic", "flat" (slower than both) or "irregular" (no KKT point, or a kink)."""

    kind: str
    rate: float = np.nan  # the L of Lemma 5.3.2 or the gamma of Lemma 5.3.17
    dimensions: int = 0  # of the branched directions along which the growth is that slow
    slopes: tuple[float, ...] = ()  # of the other branched scalars along them
    # With linear growth and active constraints: the L_I of Lemma 5.3.27 over the directions in which the cost
    # does not rise, and a step of about the ranges' size that violates those constraints.
    violation_rate: float = np.nan
    outward: np.ndarray | None = None


def _linear_rate(cone: np.ndarray, rising: np.ndarray, lengths: np.ndarray) -> float:
    """Bound `max(rising @ d) / (lengths @ abs(d))` from below over `cone @ d <= 0`."""
    rows = np.vstack([cone, rising])
    sides = np.repeat([0.0, 1.0], [len(cone), len(rising)])
    reach = 0.0
    for axis in np.eye(len(lengths))[lengths != 0]:
        ends = [scipy.optimize.linprog(sign * axis, rows, sides, bounds=(None, None)) for sign in (1, -1)]
        if any(end.status != 0 or -end.fun > _UNBOUNDED for end in ends):
            return 0.0
        reach += lengths @ axis * max(-end.fun for end in ends)
    return 1 / max(reach, _SMALL * lengths.max())


def _hessian_entries(functions: Functions, box: Interval) -> np.ndarray:
    """Enclose the entries of `second_pattern` over one box, as (2, entries)."""
    return np.stack(functions.enclose(Interval(*np.stack(box)[..., None]), hessians=True).hessians)[..., 0]


def growth_at(functions: Functions, point: np.ndarray, root: Interval, branched: np.ndarray) -> CostGrowth:
    """Classify the growth by the KKT conditions at a local minimiser, in units of the variables' ranges."""
    free = root.lo < root.hi
    unit = spans(root, point)
    values, jacobian = functions.linearise(point)
    jacobian = np.nan_to_num(jacobian * unit, posinf=0.0, neginf=0.0)[:, free]
    norms = np.linalg.norm(jacobian, axis=1)

    first, second = functions.pattern, functions.second_pattern
    owner = first.row[second.row]  # the function of each entry of the Hessians
    place = first.col[second.row], second.col
    entries = (
        _hessian_entries(functions, Interval(point, point)).mean(axis=0) * unit[place[0]] * unit[place[1]]
    )
    curvatures = np.zeros(len(values))
    np.maximum.at(curvatures, owner, np.abs(entries))
    sizes = np.maximum(
        np.maximum(norms, _CURVATURE_SHARE * np.nan_to_num(curvatures, posinf=0.0)), local.NONZERO
    )

    active = 1 + np.flatnonzero(values[1:] >= -_SMALL * (sizes + local.magnitudes(functions, point))[1:])
    smooth = np.isfinite(_hessian_entries(functions, around(point, _SMALL * unit, root))).all(axis=0)
    if np.isin(owner[~smooth], [0, *active]).any():
        return CostGrowth("irregular")
    active = active[norms[active] > _STATIONARY * sizes[active]]
    identity = np.eye(len(point))[:, free]
    at_lo, at_hi = (free & (np.abs(point - ends) <= _SMALL * unit) for ends in root)
    normals = np.vstack([jacobian[active] / norms[active, None], -identity[at_lo], identity[at_hi]])
    gradient = jacobian[0] / sizes[0]
    multipliers = scipy.optimize.nnls(normals.T, -gradient)[0] if len(normals) else np.zeros(0)
    unbalanced = np.linalg.norm(gradient + multipliers @ normals)
    if unbalanced > _STATIONARY or multipliers.max(initial=0) > 1 / _STATIONARY:
        return CostGrowth("irregular")

    multipliers[multipliers < _STATIONARY] = 0.0
    held = multipliers > 0
    lengths = (unit * branched)[free]
    gradient = -multipliers[None] @ normals
    if rate := _linear_rate(normals, gradient, lengths):
        growth = CostGrowth("linear", float(sizes[0] * rate), int((lengths > 0).sum()))
        if not held[: len(active)].any():
            return growth
        step = np.linalg.lstsq(normals[held], np.where(np.flatnonzero(held) < len(active), 1.0, 0.0))[0]
        outward = np.zeros(len(point))
        outward[free] = unit[free] * step / np.abs(step).max()
        rate = _linear_rate(np.vstack([normals[len(active) :], gradient]), jacobian[active], lengths)
        return growth._replace(violation_rate=rate, outward=outward)

    held[: len(active)] |= functions.equality[active - 1]
    tangents = scipy.linalg.null_space(np.vstack([normals[held], np.zeros(len(lengths))]), rcond=_SMALL)
    weights = np.eye(len(values))[0]
    weights[active] = sizes[0] * multipliers[: len(active)] / norms[active]
    hessian = np.zeros((len(point), len(point)))  # of the Lagrangian
    np.add.at(hessian, place, np.where(weights[owner] > 0, weights[owner] * entries, 0.0))
    curvature = tangents.T @ hessian[np.ix_(free, free)] @ tangents
    return _quadratic(curvature, tangents[lengths > 0], lengths[lengths > 0], _SMALL * sizes[0])


def _quadratic(curvature: np.ndarray, moves: np.ndarray, lengths: np.ndarray, least: float) -> CostGrowth:
    """Find growth along tangents by their `moves` in the branched scalars, minimising over the rest."""
    left, sizes, right = np.linalg.svd(moves)
    rank = int((sizes > _SMALL).sum())
    if not rank:
        return CostGrowth("irregular")
    turned = right @ curvature @ right.T
    seen, hidden = slice(rank), slice(rank, None)
    inverse = np.linalg.pinv(turned[hidden, hidden], rcond=_SMALL)
    reduced = turned[seen, seen] - turned[seen, hidden] @ inverse @ turned[hidden, seen]  # a Schur complement
    if np.linalg.eigvalsh(reduced)[0] <= least:
        return CostGrowth("flat", dimensions=rank)
    steps = lengths[:, None] * left[:, seen] * sizes[seen]
    order = scipy.linalg.qr(steps.T, mode="r", pivoting=True)[1]
    slopes = np.linalg.norm(steps[order[hidden]] @ np.linalg.inv(steps[order[seen]]), axis=1)
    rate = 0.5 * scipy.linalg.eigh(reduced, steps.T @ steps, eigvals_only=True)[0]
    return CostGrowth("quadratic", float(rate), rank, tuple(slopes.tolist()))

"""How fast the cost grows over the feasible set near a minimiser, in the space that is branched on."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from gossip_jax.analysis import local
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.operations.record import Interval

_SMALL = 1e-6  # relative size below which a slack, a multiplier or a curvature counts as zero
_STATIONARY = 1e-4  # the gradient that may be left unbalanced


class Growth(NamedTuple):
    """`kind` is "linear", "quadratic", "flat" (slower than both) or "irregular" (no KKT point, or a kink)."""

    kind: str
    rate: float = np.nan  # the L of Lemma 5.3.2 or the gamma of Lemma 5.3.17
    dimensions: int = 0  # of the branched directions along which the growth is that slow
    slopes: tuple[float, ...] = ()  # of the other branched scalars along them
    # With linear growth and active constraints: the L_I of Lemma 5.3.27 over the directions in which the cost
    # does not rise, and a step of about the ranges' size that violates those constraints.
    violation_rate: float = np.nan
    outward: np.ndarray | None = None


def _hessian(functions: Functions, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
    first, second = functions.pattern, functions.second_pattern
    lo, hi = (
        ends[:, 0]
        for ends in functions.enclose(Interval(point[:, None], point[:, None]), hessians=True).hessians
    )
    weight, hessian = weights[first.row[second.row]], np.zeros((len(point), len(point)))
    np.add.at(hessian, (first.col[second.row], second.col), np.where(weight > 0, weight * (lo + hi) / 2, 0.0))
    return hessian


def _linear_rate(cone: np.ndarray, rising: np.ndarray, lengths: np.ndarray) -> float:
    """Under the least of `max(rising @ d) / (lengths @ abs(d))` over `cone @ d <= 0`; 0 if it may vanish."""
    rows, sides, reach = np.vstack([cone, rising]), np.repeat([0.0, 1.0], [len(cone), len(rising)]), 0.0
    for j in np.flatnonzero(lengths):
        ends = [
            scipy.optimize.linprog(sign * np.eye(len(lengths))[j], rows, sides, bounds=(None, None))
            for sign in (1, -1)
        ]
        if any(end.status != 0 or -end.fun > 1 / _SMALL**1.5 for end in ends):
            return 0.0
        reach += lengths[j] * max(-end.fun for end in ends)
    return 1 / max(reach, _SMALL * lengths.max())


def growth_at(functions: Functions, point: np.ndarray, root: Interval, branched: np.ndarray) -> Growth:
    """From the KKT conditions at a local minimiser, in units of the variables' ranges."""
    free = root.lo < root.hi
    unit = np.where(np.isfinite(root.hi - root.lo), root.hi - root.lo, 1 + np.abs(point))
    values, jacobian = functions.linearise(point)
    near = Interval(*(np.clip(point + side * _SMALL * unit, *root)[:, None] for side in (-1, 1)))
    smooth = functions.enclose(near, hessians=True).hessians
    bent = np.zeros(len(values), bool)
    bent[functions.pattern.row[functions.second_pattern.row[~np.isfinite(smooth.hi - smooth.lo)[:, 0]]]] = (
        True
    )

    jacobian = np.nan_to_num(jacobian * unit, posinf=0.0, neginf=0.0)[:, free]
    norms = np.linalg.norm(jacobian, axis=1)
    curvatures = [
        np.abs(_hessian(functions, point, w) * np.outer(unit, unit)).max() for w in np.eye(len(values))
    ]
    sizes = np.maximum(np.maximum(norms, 1e-2 * np.nan_to_num(curvatures, posinf=0.0)), 1e-300)
    active = 1 + np.flatnonzero(values[1:] >= -_SMALL * (sizes + local.magnitudes(functions, point))[1:])
    if bent[0] or bent[active].any():
        return Growth("irregular")
    active = active[norms[active] > _STATIONARY * sizes[active]]
    identity = np.eye(len(point))[:, free]
    at_lo, at_hi = (free & (np.abs(point - ends) <= _SMALL * unit) for ends in root)
    normals = np.vstack([jacobian[active] / norms[active, None], -identity[at_lo], identity[at_hi]])
    gradient = jacobian[0] / sizes[0]
    multipliers = scipy.optimize.nnls(normals.T, -gradient)[0] if len(normals) else np.zeros(0)
    if (
        np.linalg.norm(gradient + multipliers @ normals) > _STATIONARY
        or multipliers.max(initial=0) > 1 / _STATIONARY
    ):
        return Growth("irregular")

    multipliers[multipliers < _STATIONARY] = 0.0
    lengths = (unit * branched)[free]
    gradient = -multipliers[None] @ normals
    if rate := _linear_rate(normals, gradient, lengths):
        growth = Growth("linear", float(sizes[0] * rate), int((lengths > 0).sum()))
        if not multipliers[: len(active)].any():
            return growth
        outward, pushed = np.zeros(len(point)), multipliers > 0
        step = np.linalg.lstsq(normals[pushed], 1.0 * (np.arange(len(normals)) < len(active))[pushed])[0]
        outward[free] = unit[free] * step / np.abs(step).max()
        rate = _linear_rate(np.vstack([normals[len(active) :], gradient]), jacobian[active], lengths)
        return growth._replace(violation_rate=rate, outward=outward)

    held = multipliers > 0
    held[: len(active)] |= functions.equality[active - 1]
    tangents = scipy.linalg.null_space(np.vstack([normals[held], np.zeros(len(lengths))]), rcond=_SMALL)
    weights = np.eye(len(values))[0]
    weights[active] = sizes[0] * multipliers[: len(active)] / norms[active]
    hessian = (_hessian(functions, point, weights) * np.outer(unit, unit))[np.ix_(free, free)]
    return _quadratic(
        tangents.T @ hessian @ tangents, tangents[lengths > 0], lengths[lengths > 0], _SMALL * sizes[0]
    )


def _quadratic(curvature: np.ndarray, moves: np.ndarray, lengths: np.ndarray, least: float) -> Growth:
    """Growth along the tangents, by their `moves` in the branched scalars; the rest is minimised out."""
    left, sizes, right = np.linalg.svd(moves)
    rank = int((sizes > _SMALL).sum())
    if not rank:
        return Growth("irregular")
    turned = right @ curvature @ right.T
    seen, hidden = slice(rank), slice(rank, None)
    reduced = (
        turned[seen, seen]
        - turned[seen, hidden] @ np.linalg.pinv(turned[hidden, hidden], rcond=_SMALL) @ turned[hidden, seen]
    )
    if np.linalg.eigvalsh(reduced)[0] <= least:
        return Growth("flat", dimensions=rank)
    steps = lengths[:, None] * left[:, seen] * sizes[seen]
    order = scipy.linalg.qr(steps.T, mode="r", pivoting=True)[1]
    slopes = np.linalg.norm(steps[order[hidden]] @ np.linalg.inv(steps[order[seen]]), axis=1)
    rate = 0.5 * scipy.linalg.eigh(reduced, steps.T @ steps, eigvals_only=True)[0]
    return Growth("quadratic", float(rate), rank, tuple(slopes.tolist()))

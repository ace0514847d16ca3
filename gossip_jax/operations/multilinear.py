"""Products of three and four operands, bounded by facets of their convex hulls.

The envelopes of a multilinear term are those of its values at the box's vertices (Meyer and Floudas list the
trilinear facets case by case). Here a few simplex pivots find the facet above or below each wanted point,
for any sign pattern. The plane is then lowered until it clears every vertex, which alone makes it valid.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from gossip_jax.operations.products import factor, multiply
from gossip_jax.operations.record import Array, Estimator, Interval, Namespace, Operation
from gossip_jax.operations.rounding import ARITHMETIC, HUGE, TINY, or_else

T = TypeVar("T")
_PIVOTS = {3: 5, 4: 12}  # by the number of operands; too few cost tightness, and each costs time
_LEAST_PIVOT = 1e-9  # a smaller entry is rounding noise
_NUDGE = 1e-9  # the share by which the point moves inwards, unequally, to avoid degenerate pivots


Basis = tuple[Array, Array]  # a simplex's inverse (n + 1, n + 1, ...), and its plane (n + 1, ...)


def planes(xp: Namespace, slopes: Array, side: Array, intercept: Array, valid: Array) -> list[Estimator]:
    """Turn `side * w >= slopes . x + intercept` into estimators; slopes are (operands, estimators, ...)."""
    valid = valid & (xp.abs(intercept) <= HUGE) & (xp.abs(slopes) <= HUGE).all(axis=0)
    slopes = xp.where(valid, slopes, 0.0)
    rhs = xp.where(valid, -intercept, np.inf)
    out = xp.broadcast_to(-side, rhs.shape)
    return [Estimator(tuple(slopes[:, k]), out[k], rhs[k]) for k in range(len(rhs))]


def _leading(table: np.ndarray, like: Array) -> np.ndarray:
    return table.reshape(table.shape + (1,) * like.ndim)


def _pivot(
    xp: Namespace, corners: np.ndarray, heights: Array, t: Array, inverse: Array, plane: Array
) -> Basis:
    """Take one primal simplex step on: minimise weights . heights subject to weights . corners = t."""
    table = _leading(corners, t[0])
    below = heights - (table * plane).sum(axis=1)
    entering = xp.moveaxis(xp.take(corners, xp.argmin(below, axis=0), axis=0), -1, 0)
    direction = (inverse * entering).sum(axis=1)
    weights = (inverse * t).sum(axis=1)
    ratios = xp.where(direction > _LEAST_PIVOT, weights / direction, np.inf)
    leaving = _leading(np.arange(len(t)), t[0]) == xp.argmin(ratios, axis=0)
    row = xp.where(leaving[:, None], inverse / direction[:, None], 0.0).sum(axis=0)
    gain = below.min(axis=0)
    pivoted = xp.where(leaving[:, None], row, inverse - direction[:, None] * row)
    return xp.where(gain < 0, pivoted, inverse), xp.where(gain < 0, plane + gain * row, plane)


def _first_simplex(xp: Namespace, lo: Array, hi: Array, t: Array, side: Array) -> Basis:
    """Return the simplex around t in Kuhn's triangulation of the unit cube."""
    n = len(t)
    ties = sum((t[j] == t) & (j < _leading(np.arange(n), t[0])) for j in range(n))
    rank = (t[None] > t[:, None]).sum(axis=1) + ties
    rank = xp.concatenate([xp.full_like(rank[:1], -1), rank])  # the constant coordinate comes first
    k = _leading(np.arange(n + 1), rank)
    inverse = xp.where(rank == k - 1, 1.0, xp.where(rank == k, -1.0, 0.0))
    heights = side * xp.where(rank[1:] < k, hi, lo).prod(axis=1)
    return inverse, (heights[:, None] * inverse).sum(axis=0)


def _facet(xp: Namespace, lo: Array, hi: Array, at: Array, side: Array) -> tuple[Array, Array]:
    """Return slopes (operands, estimators, terms, boxes), and an intercept that is NaN if none holds."""
    n = len(lo)
    t = xp.clip(or_else(xp, (at - lo) / (hi - lo), 0.5), 0.0, 1.0)
    t = t + _NUDGE * (_leading(np.sqrt(np.arange(2.0, n + 2)) / math.pi, t[0]) - t)

    corners = np.array([(1, *c) for c in itertools.product((0.0, 1.0), repeat=n)])
    vertices = xp.where(_leading(corners[:, 1:] > 0, t[0]), hi, lo)
    heights = side * vertices.prod(axis=1)
    state = _first_simplex(xp, lo, hi, t, side)
    given = heights, xp.concatenate([xp.ones_like(t[:1]), t])
    if getattr(xp, "__name__", "") == "jax.numpy":
        from jax import lax

        state = lax.fori_loop(0, _PIVOTS[n], lambda _, state: _pivot(xp, corners, *given, *state), state)
    else:
        step = functools.partial(_pivot, xp, corners)
        step = step if xp is np else xp.shared(step)
        for _ in range(_PIVOTS[n]):
            state = step(*given, *state)

    slopes = xp.where(hi > lo, state[1][1:] / (hi - lo), 0.0)
    parts = slopes * vertices
    clearance = heights - parts.sum(axis=1) - n * ARITHMETIC * (xp.abs(heights) + xp.abs(parts).sum(axis=1))
    underflow = 2 * n * TINY * xp.maximum(xp.maximum(-lo, hi), 1.0).prod(axis=0)
    return slopes, xp.where((clearance == clearance).all(axis=0), clearance.min(axis=0) - underflow, np.nan)


def _facets(
    xp: Namespace, ranges: Sequence[Interval], w: Interval, points: Array, param: Array
) -> list[Estimator]:
    lo, hi = (xp.stack(ends)[:, None] for ends in zip(*ranges, strict=True))  # (n, 1, terms, boxes)
    at = xp.stack([xp.concatenate([p, p]) for p in points])
    side = _leading(np.repeat([1.0, -1.0], len(points[0])), ranges[0].lo)
    if not hasattr(xp, "shared"):
        slopes, intercept = _facet(xp, lo, hi, at, side)
        return planes(xp, slopes, side, intercept, True)
    facet = xp.shared(functools.partial(_facet, xp))  # or its code would be written once for each estimator
    found = [(*facet(lo, hi, at[:, k : k + 1], own), own) for k, own in enumerate(side[:, None])]
    return [planes(xp, slopes, own, intercept, True)[0] for slopes, intercept, own in found]


def _multilinear(name: str, arity: int) -> Operation:
    def others(items: Sequence[T]) -> list[list[T]]:
        return [[*items[:i], *items[i + 1 :]] for i in range(arity)]

    def interval(xp: Namespace, ranges: Sequence[Interval], param: Array = None) -> Interval:
        return functools.reduce(functools.partial(multiply, xp), ranges)

    def reverse(xp: Namespace, ranges: Sequence[Interval], w: Interval, param: Array) -> tuple[Interval, ...]:
        return tuple(factor(xp, a, interval(xp, r), w) for a, r in zip(ranges, others(ranges), strict=True))

    return Operation(
        name,
        arity,
        value=lambda xp, x, param: math.prod(x),
        derivative=lambda xp, x, w, param: tuple(math.prod(rest) for rest in others(x)),
        interval=interval,
        reverse=reverse,
        estimators=_facets,
        curved=True,
    )


TRILINEAR = _multilinear("trilinear", 3)
QUADRILINEAR = _multilinear("quadrilinear", 4)

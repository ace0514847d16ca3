"""Bounds from interval derivatives, rounded outwards: the mean-value form and alphaBB."""

import numpy as np

from gossip_jax.bounding.schemes.cutting import Oracle, cutting_planes, middle
from gossip_jax.bounding.schemes.functions import Enclosure, Functions, by_lane
from gossip_jax.lifted.sparsity import Pattern, Segments
from gossip_jax.operations.products import multiply
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import EPS, TINY, down, or_else, times, up

_ROUNDS = 12  # of cutting planes for alphaBB, which trade time for tightness


def sum_down(rows: Segments, parts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Add each row's parts to `start` and round down, with room for a few roundings in each part."""
    size = rows.sum(np.abs(parts)) + np.abs(start)
    count = rows.counts[:, None] + 8
    total = start + rows.sum(parts) - count * (EPS * size + TINY)
    return np.where(np.isfinite(total), total, -np.inf)


def offsets(box: Interval, point: np.ndarray) -> Interval:
    """Return the range of `x - point`. A difference that rounds to zero is exactly zero."""
    lo, hi = box.lo - point, box.hi - point
    return Interval(np.where(lo == 0, 0.0, down(np, lo)), np.where(hi == 0, 0.0, up(np, hi)))


def _finite_below(values: Interval) -> np.ndarray:
    return np.where(values.lo <= values.hi, values.lo, -np.inf)


def centered(functions: Functions, box: Interval, members: np.ndarray) -> np.ndarray:
    """Bound each function by `f(c) + f'(box) (box - c)`, or by its range if that is better."""
    pattern = functions.pattern
    centre = middle(box)
    whole = functions.enclose(box, members)
    reach = Interval(*(ends[pattern.col] for ends in offsets(box, centre)))
    start = _finite_below(functions.ranges(Interval(centre, centre), members))
    least = sum_down(pattern.by_row, multiply(np, whole.gradients, reach).lo, start)
    return np.maximum(whole.values.lo, least)


def bound_by_ranges(least: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the objective's least value, or +inf where that of a constraint is above its limit."""
    return np.where((least[1:] > limits).any(axis=0), np.inf, least[0])


def _alphas(first: Pattern, second: Pattern, hessians: Interval, box: Interval) -> np.ndarray:
    """Return each gradient entry's alpha, by scaled Gershgorin circles (Adjiman et al., 1998)."""
    width = box.hi - box.lo
    own, other = width[first.col[second.row]], width[second.col]
    size = np.maximum(-hessians.lo, hessians.hi)
    across = np.where((size == 0) | (other == 0), 0.0, or_else(np, size * up(np, other / own), np.inf))
    diagonal = (first.col[second.row] == second.col)[:, None]
    parts = np.where(diagonal, hessians.lo, -across)
    least = sum_down(second.by_row, parts, np.zeros((1, 1)))
    convex = second.by_row.sum(1.0 * (parts < 0)) == 0
    return np.where(convex | (width[first.col] == 0), 0.0, np.maximum(-0.5 * least, 0.0))


def alphabb_oracle(functions: Functions, box: Interval, members: np.ndarray, whole: Enclosure) -> Oracle:
    """Return the tangents of the underestimators `f(x) + sum(alpha * (x - lo) * (x - hi))`."""
    pattern = functions.pattern
    alphas = _alphas(pattern, functions.second_pattern, whole.hessians, box)

    def tangents(lanes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here = functions.enclose(Interval(point, point), members[lanes])
        alpha = alphas[:, lanes]
        reach = offsets(Interval(box.lo[:, lanes], box.hi[:, lanes]), point)
        left, right = -reach.lo[pattern.col], reach.hi[pattern.col]
        tilt = alpha * (left - right)
        pad = 32 * EPS * alpha * (left + right)
        lo = np.where(alpha > 0, down(np, here.gradients.lo + (tilt - pad)), here.gradients.lo)
        hi = np.where(alpha > 0, up(np, here.gradients.hi + (tilt + pad)), here.gradients.hi)
        # The slope lies in [lo, hi]: take the end that is safe on the longer side of the point.
        slope = np.where(left + right == 0, 0.0, np.where(left <= right, lo, hi))
        doubt = times(np, np.where(lo == hi, 0.0, np.subtract(hi, lo)), np.minimum(left, right))
        dip = np.where(alpha > 0, (alpha * left) * right + TINY * (1 + right), 0.0)
        return sum_down(pattern.by_row, -(dip + doubt), _finite_below(here.values)), slope

    return tangents


def centered_bounds(functions: Functions, box: Interval, members: np.ndarray) -> np.ndarray:
    """Bound each lane's least cost by the mean-value form."""
    return bound_by_ranges(centered(functions, box, members), by_lane(functions.limits, members))


def alphabb_bounds(functions: Functions, box: Interval, members: np.ndarray) -> np.ndarray:
    """Bound each lane's least cost by a few rounds of cutting planes on alphaBB's underestimators."""
    whole = functions.enclose(box, members, hessians=True)
    limits = by_lane(functions.limits, members)
    oracle = alphabb_oracle(functions, box, members, whole)
    found = cutting_planes(oracle, functions.pattern, functions.curved, box, whole.values, limits, _ROUNDS)
    return found.value

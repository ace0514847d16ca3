"""Kelley's cutting-plane method for a batch of convex programs. Every round's bound is certified."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.schemes.lifted import LP_TOLERANCE, solve_lps
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import EPS, TINY

# (lanes, points (variables, lanes)) -> values (functions, lanes) and slopes (entries, lanes) of planes
# through the points that lie under the functions on each lane's box.
Oracle = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Estimate(NamedTuple):
    value: np.ndarray  # (lanes,): not above the quantity sought
    error: np.ndarray  # (lanes,): about how far below it


def middle(box: Interval) -> np.ndarray:
    """The centre of each range; for an infinite one, a point near its finite end."""
    near = np.clip(0.0, box.lo + 1.0, box.hi - 1.0)
    return np.clip(np.where(np.isfinite(box.hi - box.lo), 0.5 * box.lo + 0.5 * box.hi, near), box.lo, box.hi)


def _cuts(
    pattern: Pattern, values: np.ndarray, slopes: np.ndarray, point: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The planes as rows `slopes @ x <= sides`, rounded outwards. One that is not finite says nothing."""
    products = slopes * point[pattern.col]
    size = pattern.by_row.sum(np.abs(products)) + np.abs(values) + np.abs(limits)
    sides = limits - values + pattern.by_row.sum(products)
    sides += (pattern.by_row.counts[:, None] + 4) * (EPS * size + TINY)
    usable = np.isfinite(sides)
    return np.where(usable[pattern.row], slopes, 0.0), np.where(usable, sides, np.inf)


def cutting_planes(
    oracle: Oracle,
    pattern: Pattern,
    curved: np.ndarray,
    box: Interval,
    ranges: Interval,
    limits: np.ndarray,
    rounds: int,
) -> Estimate:
    """Minimise the first function subject to `limits` on the others, whose `ranges` over the box are known.

    Only the `curved` functions get new cuts after the first round.
    """
    count, n = pattern.shape
    bound = np.where((ranges.lo[1:] > limits).any(axis=0), np.inf, ranges.lo[0])
    error, live = np.zeros_like(bound), np.flatnonzero(bound < np.inf)

    # The objective becomes the row `f(x) - t <= 0` on a last column t.
    split = pattern.by_row.starts[1]
    pattern = Pattern(np.insert(pattern.row, split, 0), np.insert(pattern.col, split, n), (count, n + 1))
    lo, hi = np.vstack([box.lo, ranges.lo[:1]]), np.vstack([box.hi, ranges.hi[:1]])
    limits, cost = np.vstack([np.zeros_like(bound), limits]), np.eye(n + 1, 1, -n)
    point = middle(Interval(lo, hi))[:, live]
    owner, row, col = np.zeros((3, 0), int)
    entries, sides, prices = np.zeros((0, len(live))), np.zeros((0, len(live))), np.zeros((count, len(live)))

    for done in range(rounds + 1):
        if not len(live):
            break
        values, slopes = oracle(live, point[:n])
        slopes, at = np.insert(slopes, split, -1.0, axis=0), np.vstack([point[:n], np.zeros(len(live))])
        slopes, new_sides = _cuts(pattern, values, slopes, at, limits[:, live])
        excess = pattern.by_row.sum(slopes * point[pattern.col]) - new_sides
        span = np.minimum((hi - lo)[:, live], 1e3 * (1 + np.abs(point))) + 1e-4 * np.abs(point)
        slack = 2 * LP_TOLERANCE * pattern.by_row.sum(np.abs(slopes) * span[pattern.col])
        error[live] = (prices * np.maximum(excess, slack)).sum(axis=0)
        keep = (excess > slack).any(axis=0) | (done == 0)
        if done == rounds or not keep.any():
            break

        added = curved | (done == 0)
        row = np.concatenate([row, (len(owner) + np.cumsum(added) - 1)[pattern.row[added[pattern.row]]]])
        col = np.concatenate([col, pattern.col[added[pattern.row]]])
        owner, live = np.concatenate([owner, np.flatnonzero(added)]), live[keep]
        entries = np.vstack([entries, slopes[added[pattern.row]]])[:, keep]
        sides = np.vstack([sides, new_sides[added]])[:, keep]
        rows, columns = Interval(np.full_like(sides, -np.inf), sides), Interval(lo[:, live], hi[:, live])
        lps = solve_lps(Pattern(row, col, (len(owner), n + 1)), entries, rows, columns, cost)

        bound[live] = np.maximum(bound[live], lps.bound)
        error[live] = np.where(lps.bound == np.inf, 0.0, np.inf)
        prices = np.zeros((count, len(live)))
        np.add.at(prices, owner, np.abs(lps.multipliers))
        live = live[lps.solved]
        point, entries, sides, prices = (table[:, lps.solved] for table in (lps.x, entries, sides, prices))
    return Estimate(bound, error)

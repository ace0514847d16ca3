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

# A cut counts as violated beyond the LP's tolerance on each range, held between these multiples of the point.
_WIDEST, _NARROWEST = 1e3, 1e-4


class Estimate(NamedTuple):
    value: np.ndarray  # (lanes,): not above the quantity sought
    error: np.ndarray  # (lanes,): about how far below it


def middle(box: Interval) -> np.ndarray:
    """Return the centre of each range, or a point near the finite end of an infinite one."""
    near = np.clip(0.0, box.lo + 1.0, box.hi - 1.0)
    return np.clip(np.where(np.isfinite(box.hi - box.lo), 0.5 * box.lo + 0.5 * box.hi, near), box.lo, box.hi)


def _cuts(
    pattern: Pattern, values: np.ndarray, slopes: np.ndarray, point: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the planes as rows `slopes @ x <= sides`, rounded outwards. An infinite one says nothing."""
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
    error = np.zeros_like(bound)
    live = np.flatnonzero(bound < np.inf)

    # The objective becomes the row `f(x) - t <= 0` on a last column t.
    split = pattern.by_row.starts[1]
    pattern = Pattern(np.insert(pattern.row, split, 0), np.insert(pattern.col, split, n), (count, n + 1))
    lo, hi = np.vstack([box.lo, ranges.lo[:1]]), np.vstack([box.hi, ranges.hi[:1]])
    limits = np.vstack([np.zeros_like(bound), limits])
    point = middle(Interval(lo, hi))[:, live]
    owner, row, col = np.zeros((3, 0), int)  # each cut's function, and each entry's place
    entries, sides = np.zeros((2, 0, len(live)))
    prices = np.zeros((count, len(live)))

    for done in range(rounds + 1):
        if not len(live):
            break
        values, slopes = oracle(live, point[:n])
        at = np.vstack([point[:n], np.zeros(len(live))])
        slopes, new_sides = _cuts(
            pattern, values, np.insert(slopes, split, -1.0, axis=0), at, limits[:, live]
        )
        excess = pattern.by_row.sum(slopes * point[pattern.col]) - new_sides
        span = np.minimum((hi - lo)[:, live], _WIDEST * (1 + np.abs(point))) + _NARROWEST * np.abs(point)
        slack = 2 * LP_TOLERANCE * pattern.by_row.sum(np.abs(slopes) * span[pattern.col])
        error[live] = (prices * np.maximum(excess, slack)).sum(axis=0)
        keep = (excess > slack).any(axis=0) | (done == 0)
        if done == rounds or not keep.any():
            break

        added = curved | (done == 0)
        new = added[pattern.row]
        row = np.concatenate([row, (len(owner) + np.cumsum(added) - 1)[pattern.row[new]]])
        col = np.concatenate([col, pattern.col[new]])
        owner = np.concatenate([owner, np.flatnonzero(added)])
        live = live[keep]
        entries = np.vstack([entries, slopes[new]])[:, keep]
        sides = np.vstack([sides, new_sides[added]])[:, keep]
        rows = Interval(np.full_like(sides, -np.inf), sides)
        columns = Interval(lo[:, live], hi[:, live])
        lps = solve_lps(Pattern(row, col, (len(owner), n + 1)), entries, rows, columns, np.eye(n + 1, 1, -n))

        bound[live] = np.maximum(bound[live], lps.bound)
        error[live] = np.where(lps.bound == np.inf, 0.0, np.inf)
        prices = np.zeros((count, len(live)))
        np.add.at(prices, owner, np.abs(lps.multipliers))
        live = live[lps.solved]
        point, entries, sides, prices = (table[:, lps.solved] for table in (lps.x, entries, sides, prices))
    return Estimate(bound, error)

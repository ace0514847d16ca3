"""Bounds recomputed from multipliers with outward rounding (Neumaier and Shcherbina, 2004).

Any multipliers give a valid result, so an inexact or failed solve can weaken a bound but never falsify it.
The kernels are portable, since the masters use them too.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, Ints, kernel, xp
from gossip_jax.operations import EPS, TINY, at_least


class Constraints(NamedTuple):
    """The rows `row_lo <= A x <= row_hi` of a sparse matrix, and the box in which x lies."""

    m: int
    n: int
    starts: Ints  # (m + 1,): of each row's entries
    column_starts: Ints  # (n + 1,): of each column's, were they sorted so
    col: Ints
    values: Floats
    row_lo: Floats
    row_hi: Floats
    lo: Floats
    hi: Floats


@kernel
def box_minimum(constant: float, slope: Floats, lo: Floats, hi: Floats, count: int) -> float:
    """Return a lower bound on `constant + slope @ x` over a box."""
    total = 0.0
    size = abs(constant)
    for j in range(count):
        term = xp.where(slope[j] == 0, 0.0, slope[j] * xp.where(slope[j] > 0, lo[j], hi[j]))
        total += term
        size += abs(term)
    value = constant + total - (count + 4) * EPS * size
    return xp.where(xp.isnan(value), -np.inf, value)


def _if_unbounded(slope: float, noise: float, lo: float, hi: float) -> tuple[float, float]:
    """Return an unbounded column's slope, and the magnitude of its finite end if it has one.

    Rounding noise times an infinite bound would void every proof, so a slope within the `noise` is zero
    there. This is the one tolerance in a bound.
    """
    unlimited = xp.isinf(xp.where(slope > 0, lo, hi))
    reach = at_least(xp, xp.where(xp.isinf(lo), 0.0, abs(lo)), xp.where(xp.isinf(hi), 0.0, abs(hi)))
    return xp.where(unlimited & (abs(slope) <= noise), 0.0, slope), reach


@kernel
def minorant(
    lp: Constraints, cost: Floats, ray: bool, y: Floats, free: float, slope: Floats, size: Floats
) -> float:
    """Return a constant and write a `slope`, with `cost @ x >= constant + slope @ x` at each feasible x.

    With `ray` the cost is taken as zero. Multipliers `y` that cannot be used are set to zero. An unbounded
    column's slope is zero if it is below the share `free` of its terms. `size` is room to work in.
    """
    slope[: lp.n] = 0
    size[: lp.n] = 0
    support = error = underflow = 0.0
    for row in range(lp.m):
        multiplier = y[row]
        if multiplier == 0:
            continue
        side = xp.where(multiplier > 0, lp.row_lo[row], lp.row_hi[row])
        if not ((abs(side) < np.inf) & (abs(multiplier) < np.inf)):
            y[row] = 0.0
            continue
        support += multiplier * side
        error += abs(multiplier * side)
        underflow = lp.starts[lp.m] * TINY
        for e in range(lp.starts[row], lp.starts[row + 1]):
            slope[lp.col[e]] += multiplier * lp.values[e]
            size[lp.col[e]] += abs(multiplier * lp.values[e])
    error *= (lp.m + 4) * EPS
    sound = True
    for j in range(lp.n):
        own_cost = xp.where(ray, 0.0, cost[j])
        slope[j] = own_cost - slope[j]
        terms = xp.where(size[j] == 0, 0.0, size[j] + abs(own_cost))  # a cost that no row changes is exact
        reach = xp.maximum(abs(lp.lo[j]), abs(lp.hi[j]))
        if reach == np.inf:
            slope[j], reach = _if_unbounded(slope[j], free * terms, lp.lo[j], lp.hi[j])
        error += (lp.column_starts[j + 1] - lp.column_starts[j] + 4) * EPS * terms * reach
        sound &= abs(slope[j]) < np.inf
    constant = support - error - underflow
    if sound & (abs(constant) < np.inf):
        return constant
    slope[: lp.n] = 0
    return -np.inf

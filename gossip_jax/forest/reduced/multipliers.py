"""Multipliers for a reduced problem: a dual simplex method on tiny dense LPs, in lock step.

Without them a bound converges only at first order at a constrained minimum (Kannan, 2018, chapter 6). Any
multipliers give a valid bound, so nothing here needs to be exact.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.engine.sweeps import Arrays, finite
from gossip_jax.operations.record import Array, Namespace
from gossip_jax.operations.rounding import greatest

_VIOLATION = _PIVOT = 1e-9  # the least of either that counts, on rows scaled to a 1-norm of 1
_STEPS_PER_VARIABLE = 4  # a lane that needs more keeps the multipliers that it has


class Multipliers(NamedTuple):
    x: Array  # (lanes, n)
    weights: Array  # (lanes, m): positive on a row's lower side, negative on its upper
    ray: Array  # (lanes,): the weights are meant to prove that no point is feasible


class _Vertex(NamedTuple):
    """A dual feasible point, at which n rows are active. The variables' bounds are the last rows."""

    busy: Array  # (lanes,)
    lane: Array
    x: Array  # (lanes, n)
    active: Array  # (lanes, n): row r is r on its lower side, and r + rows on its upper
    duals: Array  # (lanes, n)
    edges: Array  # (lanes, n, n): the direction that leaves each active row
    blocked: Array  # (lanes,): the violated row that no edge can mend, or -1


def _pivot(xp: Namespace, matrix: Array, lo: Array, hi: Array, at: _Vertex) -> _Vertex:
    """Make the most violated row active, in place of the first whose dual would turn negative."""
    matrix, lo, hi = matrix[at.lane], lo[at.lane], hi[at.lane]
    each = xp.arange(len(matrix))
    values = (matrix @ at.x[:, :, None])[:, :, 0]
    misses = greatest(xp, xp.hstack([lo - values, values - hi]), 0.0)
    row = misses.argmax(axis=1)
    violated = at.busy & (misses[each, row] > _VIOLATION)
    normal = xp.where(row < lo.shape[1], 1.0, -1.0)[:, None] * matrix[each, row % lo.shape[1]]
    rates = (at.edges * normal[:, None]).sum(axis=2)
    ratios = xp.where(rates > _PIVOT, (at.duals + 1e-300) / rates, np.inf)
    k = ratios.argmin(axis=1)
    moves = violated & (ratios[each, k] < np.inf)
    stuck = violated & ~moves
    leaving = moves[:, None] & (xp.arange(rates.shape[1]) == k[:, None])
    step = xp.where(moves, ratios[each, k], 0.0)[:, None]
    edge = xp.where(moves[:, None], at.edges[each, k] / rates[each, k, None], 0.0)
    duals = xp.where(leaving, step, xp.maximum(at.duals - step * rates, 0.0))
    return at._replace(
        busy=moves,
        x=at.x + finite(xp, misses[each, row, None]) * edge,
        active=xp.where(leaving, row[:, None], at.active),
        duals=xp.where(stuck[:, None], xp.maximum(-rates, 0.0), duals),
        edges=xp.where(leaving[:, :, None], edge[:, None], at.edges - rates[:, :, None] * edge[:, None]),
        blocked=xp.where(stuck, row, at.blocked),
    )


def solve(arrays: Arrays, cost: Array, matrix: Array, lo: Array, hi: Array) -> Multipliers:
    """Minimise `cost @ x` over [-1, 1]^n with `lo <= matrix @ x <= hi`; `matrix` is (lanes, m, n)."""
    xp = arrays.xp
    lanes, m, n = matrix.shape
    rows = m + n
    norm = xp.abs(matrix) @ xp.ones(n)
    scale = xp.where(norm > 0, 1 / norm, 0.0)
    ones = xp.ones((lanes, n))
    matrix = xp.concatenate([matrix * scale[:, :, None], ones[:, :, None] * np.eye(n)], axis=1)
    pivot = partial(_pivot, xp, matrix, xp.hstack([lo * scale, -ones]), xp.hstack([hi * scale, ones]))

    sign = xp.where(cost < 0, -1.0, 1.0)
    at_corner = (matrix[:, :m] @ -sign[:, :, None])[:, :, 0]
    violated = ((at_corner < lo * scale) | (at_corner > hi * scale)).any(axis=1)
    active = m + np.arange(n) + xp.where(cost < 0, rows, 0)
    edges = sign[:, :, None] * np.eye(n)
    corner = _Vertex(violated, xp.arange(lanes), -sign, active, xp.abs(cost), edges, xp.full(lanes, -1))
    found = arrays.iterate(pivot, corner, _STEPS_PER_VARIABLE * n)

    ray = found.blocked >= 0
    active = xp.hstack([found.active, found.blocked[:, None]])
    duals = xp.hstack([found.duals, 1.0 * ray[:, None]]) * xp.where(active < rows, 1.0, -1.0)
    weights = (duals[:, None] @ (1.0 * (active[:, :, None] % rows == np.arange(m))))[:, 0]
    return Multipliers(xp.clip(finite(xp, found.x), -1.0, 1.0), finite(xp, weights * scale), ray)

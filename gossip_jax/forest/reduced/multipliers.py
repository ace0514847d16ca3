"""Multipliers for a reduced problem: a dual simplex method on tiny dense LPs, in lock step.

Without them a bound converges only at first order at a constrained minimum (Kannan, 2018, chapter 6). Any
multipliers give a valid bound, so nothing here needs to be exact.
"""

from typing import NamedTuple

import numpy as np

_VIOLATION, _PIVOT = 1e-9, 1e-9  # on rows scaled to a 1-norm of 1
_STEPS_PER_VARIABLE = 4


class Multipliers(NamedTuple):
    x: np.ndarray  # (lanes, n)
    weights: np.ndarray  # (lanes, m): positive on a row's lower side, negative on its upper
    ray: np.ndarray  # (lanes,): the weights are meant to prove that no point is feasible


def solve(cost: np.ndarray, matrix: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Multipliers:
    """Minimise `cost @ x` over [-1, 1]^n with `lo <= matrix @ x <= hi`; `matrix` is (lanes, m, n)."""
    found = Multipliers(np.where(cost < 0, 1.0, -1.0), np.zeros_like(lo), np.zeros(len(cost), bool))
    at_corner = (matrix @ found.x[:, :, None])[:, :, 0]
    if len(hard := np.flatnonzero(np.any((at_corner < lo) | (at_corner > hi), axis=1))):
        for table, part in zip(
            found, _dual_simplex(cost[hard], matrix[hard], lo[hard], hi[hard]), strict=True
        ):
            table[hard] = part
    return found


def _dual_simplex(cost: np.ndarray, matrix: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Multipliers:
    lanes, m, n = matrix.shape
    norm = np.abs(matrix) @ np.ones(n)
    scale = np.pad(np.where(norm > 0, 1 / norm, 0.0), [(0, 0), (0, n)], constant_values=1.0)
    matrix = np.concatenate([matrix, np.broadcast_to(np.eye(n), (lanes, n, n))], axis=1) * scale[:, :, None]
    lo, hi = (np.hstack([ends, np.full((lanes, n), end)]) * scale for ends, end in ((lo, -1.0), (hi, 1.0)))

    # The best corner is dual feasible. Each active row has a sign, a dual and an edge that leaves it.
    sign, duals = np.where(cost < 0, -1.0, 1.0), np.abs(cost)
    active, edges, x = np.tile(m + np.arange(n), (lanes, 1)), sign[:, :, None] * np.eye(n), -sign
    weights, ray, busy = np.zeros((lanes, m + n)), np.zeros(lanes, bool), np.arange(lanes)
    for _ in range(_STEPS_PER_VARIABLE * n):
        values = (matrix[busy] @ x[busy, :, None])[:, :, 0]
        misses = np.fmax(np.hstack([lo[busy] - values, values - hi[busy]]), 0.0)
        violated = misses.max(axis=1) > _VIOLATION
        busy, misses = busy[violated], misses[violated]
        if not len(busy):
            break
        upper, row = np.divmod(misses.argmax(axis=1), m + n)
        side, each = 1.0 - 2 * upper, np.arange(len(busy))
        rates = side[:, None] * (edges[busy] @ matrix[busy, row][:, :, None])[:, :, 0]
        ratios = np.where(rates > _PIVOT, (duals[busy] + 1e-300) / rates, np.inf)
        k = ratios.argmin(axis=1)
        step, pivot = ratios[each, k], rates[each, k]

        stuck = ~(step < np.inf)
        ray[busy[stuck]], duals[busy[stuck]] = True, np.maximum(-rates[stuck], 0.0)
        weights[busy[stuck], row[stuck]] = side[stuck]
        busy, misses, row, side, rates, k, step, pivot = (
            a[~stuck] for a in (busy, misses, row, side, rates, k, step, pivot)
        )
        edge = edges[busy, k] / pivot[:, None]
        x[busy] += misses.max(axis=1)[:, None] * edge
        edges[busy] -= rates[:, :, None] * edge[:, None]
        duals[busy] = np.maximum(duals[busy] - step[:, None] * rates, 0.0)
        edges[busy, k], duals[busy, k], active[busy, k], sign[busy, k] = edge, step, row, side
    np.add.at(weights, (np.arange(lanes)[:, None], active), sign * duals)
    return Multipliers(np.clip(np.nan_to_num(x), -1.0, 1.0), (weights * scale)[:, :m], ray)

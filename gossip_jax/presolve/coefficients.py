"""Coefficient tightening: a big-M becomes the least that switches its row off (Savelsbergh, 1994)."""

from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.sparsity import Segments
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.coefficients import Coefficients, differs
from gossip_jax.spatial.system import System


@dataclass(frozen=True)
class CoefficientTightening(Presolver):
    """If `a @ x <= b` can be violated by at most d, an integer's coefficient need be no larger than d.

    One step of that integer from its worst end already satisfies the row. The side moves with the
    coefficient, so that the row stays the same at that end.
    """

    name = "coefficients"
    worthwhile: float = 0.95  # a coefficient must shrink to this share

    def reduce(self, system: System, budget: Budget) -> System:
        pattern, integer = system.structure.pattern, system.structure.integer
        upper, lower = (np.isfinite(side).any(axis=0) for side in (system.row_hi, system.row_lo))
        chosen = (upper != lower) & (np.bincount(pattern.row, integer[pattern.col], len(upper)) > 0)
        own = system.own_rows | (
            np.bincount(pattern.row, differs(system.lo, system.hi)[pattern.col], len(upper)) > 0
        )
        for rows, members in (chosen & ~own, slice(1)), (chosen & own, slice(None)):
            system = self._tightened(system, rows, upper, members) if rows.any() else system
        return system

    def _tightened(self, system: System, chosen: np.ndarray, upper: np.ndarray, members: slice) -> System:
        """`members` is only the first, for rows that are alike in all."""
        pattern, integer = system.structure.pattern, system.structure.integer
        rows, entries = np.flatnonzero(chosen), np.flatnonzero(chosen[pattern.row])
        by_row, col = Segments(np.searchsorted(rows, pattern.row[entries]), len(rows)), pattern.col[entries]
        sign, owner = np.where(upper[rows], 1.0, -1.0)[:, None], by_row.owner
        pad = (by_row.counts[:, None] + 2) * EPS

        # Each row as `a @ x <= b`, in arrays (items, members or 1).
        a = sign[owner] * system.coefficients.take(entries).table().T
        b = np.where(sign > 0, system.row_hi[members].T[rows], -system.row_lo[members].T[rows])
        worst = np.where(a > 0, system.hi[members].T[col], np.where(a < 0, system.lo[members].T[col], 0.0))
        excess = by_row.sum(np, a * worst) - b
        excess = np.where(excess > 0, excess + pad * (by_row.sum(np, np.abs(a * worst)) + np.abs(b)), np.inf)
        big = integer[col, None] & (worst == worst.round()) & (excess[owner] < self.worthwhile * np.abs(a))
        if not big.any():
            return system
        new = np.where(big, np.sign(a) * excess[owner], a)
        removed, added = (np.where(big, values * worst, 0.0) for values in (a, new))
        size = by_row.sum(np, np.abs(removed) + np.abs(added))
        side = b - by_row.sum(np, removed) + by_row.sum(np, added)
        side += np.where(size > 0, pad * (size + np.abs(side)), 0.0)
        return replace(
            system,
            coefficients=system.coefficients.replaced(entries, Coefficients.of((sign[owner] * new).T)),
            row_lo=_with_items(system.row_lo, rows, np.where(sign < 0, -side, -np.inf)),
            row_hi=_with_items(system.row_hi, rows, np.where(sign > 0, side, np.inf)),
        )


def _with_items(table: np.ndarray, items: np.ndarray, new: np.ndarray) -> np.ndarray:
    new = new.T[:1] if np.all(new == new[:, :1]) else new.T
    table = np.broadcast_to(table, (max(len(table), len(new)), table.shape[1])).copy()
    table[:, items] = new
    return table

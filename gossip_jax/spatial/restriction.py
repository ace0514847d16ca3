"""The smaller system that is left once the first stage is fixed: the same structure at every point."""

import numpy as np
import scipy.sparse

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.sparsity import Pattern, Segments
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.lifting import renamed
from gossip_jax.spatial.system import System

_SLACK = 1e-7  # a point from a master meets the first-stage rows to about this; the checker has the last word


class Restriction:
    """First-stage columns outside the terms move to the sides; rows left with one entry become bounds."""

    def __init__(self, system: System) -> None:
        structure, pattern = system.structure, system.structure.pattern
        stays = (np.arange(structure.columns) >= system.first) | (structure.term_columns.counts > 0)
        stays[0] |= not stays[pattern.col[system.objective_entries]].any()  # no kernel takes an empty matrix
        self.columns = np.flatnonzero(stays)
        column = np.cumsum(stays) - 1
        length = np.bincount(pattern.row, stays[pattern.col], pattern.shape[0])
        length[-1] = 2  # the objective always stays a row
        self._rows, self._constant_rows = np.flatnonzero(length > 1), np.flatnonzero(length == 0)
        self._entries = np.flatnonzero(stays[pattern.col] & (length[pattern.row] > 1))
        self._singles = np.flatnonzero(stays[pattern.col] & (length[pattern.row] == 1))
        self._bounded = Segments(column[pattern.col[self._singles]], len(self.columns))
        self._moved = np.flatnonzero(~stays[pattern.col])
        rows = np.searchsorted(self._rows, pattern.row[self._entries])
        self.structure = Structure(
            Pattern(rows, column[pattern.col[self._entries]], (len(self._rows), len(self.columns))),
            tuple(renamed(t, column) for t in structure.terms),
            tuple(renamed(t, column) for t in structure.hulls),
            structure.integer[stays],
        )
        self._coefficients = system.coefficients.take(self._entries)

    def at(self, system: System, point: np.ndarray, leeway: float = 0.0) -> System:
        """`system` with its first stage at `point`; infeasible members get crossed bounds.

        `leeway` loosens the rows that involve the first stage, for a point known only approximately.
        """
        pattern, first = system.structure.pattern, system.first
        moved = self._moved[point[pattern.col[self._moved]] != 0]
        places = pattern.row[moved], np.arange(len(moved))
        values = system.coefficients.take(moved).table().T
        by_row = scipy.sparse.csr_array((point[pattern.col[moved]], places), (pattern.shape[0], len(moved)))
        shift, size = (by_row @ values).T, (abs(by_row) @ np.abs(values)).T
        pad = (8 * EPS * (first + 4)) * size
        loosened = pad + leeway * (np.bincount(pattern.row[self._moved], minlength=pattern.shape[0]) > 0)
        row_lo, row_hi = _outward(system.row_lo - shift - loosened, system.row_hi - shift + loosened)

        lo, hi = system.lo.copy(), system.hi.copy()
        lo[:, :first], hi[:, :first] = np.maximum(lo[:, :first], point), np.minimum(hi[:, :first], point)
        empty = np.any(lo > hi, axis=1)
        empty |= np.any(np.maximum(row_lo, -row_hi)[:, self._constant_rows] > _SLACK, axis=1)
        a, sides = (
            system.coefficients.take(self._singles).table(),
            [side[:, pattern.row[self._singles]] for side in (row_lo, row_hi)],
        )
        empty |= np.any((a == 0) & ((sides[0] > 0) | (sides[1] < 0)), axis=1)
        ends = _outward(np.where(a > 0, sides[0], sides[1]) / a, np.where(a > 0, sides[1], sides[0]) / a)
        lo = np.maximum(lo[:, self.columns], self._bounded.max(np, np.where(a == 0, -np.inf, ends[0]).T).T)
        hi = np.minimum(hi[:, self.columns], -self._bounded.max(np, np.where(a == 0, -np.inf, -ends[1]).T).T)
        row_lo, row_hi = row_lo[:, self._rows], row_hi[:, self._rows]

        whole_inputs, columns = system.inputs_of, system.structure.columns

        def inputs_of(x: np.ndarray) -> np.ndarray:  # naming `system` here would keep its boxes alive
            return whole_inputs(self.widened(x, point, columns))

        box = Interval(np.where(empty[:, None], 1.0, lo), np.where(empty[:, None], 0.0, hi))
        return System(
            structure=self.structure,
            scenarios=system.scenarios,
            first=0,
            coefficients=self._coefficients,
            row_lo=row_lo,
            row_hi=row_hi,
            offset=_outward(system.offset + shift[:, -1] - pad[:, -1], system.offset)[0],
            lo=box.lo,
            hi=box.hi,
            implied=system.implied[self._rows],
            origin=system.origin and system.origin._replace(columns=system.origin.columns[self.columns]),
            inputs_of=inputs_of,
            check=system.check,
        )

    def widened(self, x: np.ndarray, point: np.ndarray, columns: int) -> np.ndarray:
        """Points of the restricted system as points of the whole one."""
        whole = np.zeros((len(x), columns))
        whole[:, self.columns] = x
        whole[:, : len(point)] = point
        return whole


def _outward(lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return lo * (1 - 4 * EPS * np.sign(lo)), hi * (1 + 4 * EPS * np.sign(hi))

"""The smaller system that is left once the first stage is fixed: the same structure at every point."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.sparsity import Pattern, Segments
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.lifting import renamed
from gossip_jax.spatial.system import System

_SLACK = 1e-7  # a point from a master meets the first-stage rows to about this; the checker has the last word


class _Fixed(NamedTuple):
    """What some rows become. Tables are (members or 1, items)."""

    row_lo: np.ndarray  # of those that stay rows
    row_hi: np.ndarray
    lo: np.ndarray  # of the columns that they bound
    hi: np.ndarray
    empty: np.ndarray  # (members or 1,)
    constant: np.ndarray  # (members or 1,): what the last of them gains, rounded down


class _Rows:
    """Some of a system's rows, with the numbers of the given members."""

    def __init__(
        self, system: System, chosen: np.ndarray, members: slice, stays: np.ndarray, length: np.ndarray
    ) -> None:
        pattern, rows = system.structure.pattern, np.flatnonzero(chosen)
        row, own = (np.cumsum(chosen) - 1)[pattern.row], chosen[pattern.row]
        moved = np.flatnonzero(own & ~stays[pattern.col])
        singles = np.flatnonzero(own & stays[pattern.col] & (length[pattern.row] == 1))
        self._sides = [side[members].take(rows, axis=1) for side in (system.row_lo, system.row_hi)]
        self._moved, self._moved_row, self._moved_col = (
            system.coefficients.take(moved),
            row[moved],
            pattern.col[moved],
        )
        self._singles, self._single_row = system.coefficients.take(singles), row[singles]
        self._kept, self._constant = np.flatnonzero(length[rows] > 1), np.flatnonzero(length[rows] == 0)
        self.places = (np.cumsum(length > 1) - 1)[rows[self._kept]]  # among the restricted system's rows
        self.bounded, owner = np.unique((np.cumsum(stays) - 1)[pattern.col[singles]], return_inverse=True)
        self._by_column = Segments(owner, len(self.bounded))

    def at(self, point: np.ndarray, leeway: float) -> _Fixed:
        height, used = self._sides[0].shape[1], np.flatnonzero(point[self._moved_col])
        values, places = self._moved.take(used).table().T, (self._moved_row[used], np.arange(len(used)))
        by_row = scipy.sparse.csr_array((point[self._moved_col[used]], places), (height, len(used)))
        shift, pad = (by_row @ values).T, (8 * EPS * (len(point) + 4)) * (abs(by_row) @ np.abs(values)).T
        loosened = pad + leeway * (np.bincount(self._moved_row, minlength=height) > 0)
        row_lo, row_hi = _outward(self._sides[0] - shift - loosened, self._sides[1] - shift + loosened)
        empty = np.any((row_lo[:, self._constant] > _SLACK) | (row_hi[:, self._constant] < -_SLACK), axis=1)
        a, below, above = self._singles.table(), row_lo[:, self._single_row], row_hi[:, self._single_row]
        empty = empty | np.any((a == 0) & ((below > 0) | (above < 0)), axis=1)
        ends = _outward(np.where(a > 0, below, above) / a, np.where(a > 0, above, below) / a)
        lo, hi = (self._by_column.max(np, np.where(a == 0, -np.inf, end).T).T for end in (ends[0], -ends[1]))
        constant = np.sum(shift[:, -1:] - pad[:, -1:], axis=1)
        return _Fixed(row_lo[:, self._kept], row_hi[:, self._kept], lo, -hi, empty, constant)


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
        self._rows = np.flatnonzero(length > 1)
        self._entries = np.flatnonzero(stays[pattern.col] & (length[pattern.row] > 1))
        # Most rows are the same in all members, and are worked on once. The objective comes last.
        own = system.own_rows
        parts = [_Rows(system, ~own, slice(1), stays, length), _Rows(system, own, slice(None), stays, length)]
        self._shared, self._own, self._objective = *parts, int(own[-1])
        rows = np.searchsorted(self._rows, pattern.row[self._entries])
        self.structure = Structure(
            Pattern(rows, column[pattern.col[self._entries]], (len(self._rows), len(self.columns))),
            tuple(renamed(t, column) for t in structure.terms),
            tuple(renamed(t, column) for t in structure.hulls),
            structure.integer[stays],
        )
        self._coefficients = system.coefficients.take(self._entries)

    def at(self, system: System, point: np.ndarray, leeway: float = 0.0) -> System:
        """The system that was restricted, over any boxes, with its first stage at `point`.

        Infeasible members get crossed bounds. `leeway` loosens the rows that involve the first stage, for a
        point known only approximately.
        """
        shared, own = parts = self._shared.at(point, leeway), self._own.at(point, leeway)
        row_lo, row_hi = (
            np.zeros((max(len(own.row_lo), len(own.row_hi)), len(self._rows))) for _ in range(2)
        )
        row_lo[0, self._shared.places], row_hi[0, self._shared.places] = shared.row_lo[0], shared.row_hi[0]
        row_lo[1:], row_hi[1:] = row_lo[0], row_hi[0]
        row_lo[:, self._own.places], row_hi[:, self._own.places] = own.row_lo, own.row_hi

        first, fixed = system.first, self.columns[self.columns < system.first]
        empty = (
            shared.empty
            | own.empty
            | np.any((system.lo[:, :first] > point) | (system.hi[:, :first] < point), axis=1)
        )
        least, most = np.full((2, len(self.columns)), [[-np.inf], [np.inf]])
        least[self._shared.bounded], most[self._shared.bounded] = shared.lo[0], shared.hi[0]
        least[: len(fixed)] = np.maximum(least[: len(fixed)], point[fixed])
        most[: len(fixed)] = np.minimum(most[: len(fixed)], point[fixed])
        lo, hi = (ends.take(self.columns, axis=1) for ends in (system.lo, system.hi))
        np.maximum(lo, least, out=lo)
        np.minimum(hi, most, out=hi)
        k = self._own.bounded
        lo[:, k], hi[:, k] = np.maximum(lo[:, k], own.lo), np.minimum(hi[:, k], own.hi)
        lo[empty], hi[empty] = 1.0, 0.0

        whole_inputs, columns = system.inputs_of, system.structure.columns

        def inputs_of(x: np.ndarray) -> np.ndarray:  # naming `system` here would keep its boxes alive
            return whole_inputs(self.widened(x, point, columns))

        return System(
            structure=self.structure,
            scenarios=system.scenarios,
            first=0,
            coefficients=self._coefficients,
            row_lo=row_lo,
            row_hi=row_hi,
            offset=_outward(system.offset + parts[self._objective].constant, system.offset)[0],
            lo=lo,
            hi=hi,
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
    less, more = 1 - 4 * EPS, 1 + 4 * EPS
    return np.minimum(less * lo, more * lo), np.maximum(less * hi, more * hi)

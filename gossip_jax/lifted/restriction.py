"""The smaller system that is left once the first stage is fixed: the same structure at every point."""

import numpy as np

from gossip_jax.compiler import portable, rows_of, whole
from gossip_jax.lifted.lift import renamed
from gossip_jax.lifted.restriction_loops import BOUND, CONSTANT, Fates, Part, Whole, fix_members, fix_rows
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System


def _fates(pattern: Pattern, chosen: np.ndarray, stays: np.ndarray, length: np.ndarray) -> Fates:
    """Of the `chosen` rows, where `length` counts each row's columns that stay."""
    rows, moved = np.flatnonzero(chosen), np.flatnonzero(chosen[pattern.row] & ~stays[pattern.col])
    place = np.select([length == 0, length == 1], [CONSTANT, BOUND], np.cumsum(length > 1) - 1)
    single, left = np.zeros(len(chosen), int), np.flatnonzero(stays[pattern.col])
    single[pattern.row[left]] = left
    column = (np.cumsum(stays) - 1)[pattern.col[single[rows]]]
    starts = np.append(np.searchsorted(pattern.row[moved], rows), len(moved))
    return Fates(
        len(rows), *map(whole, (rows, place[rows], single[rows], column, starts, moved, pattern.col[moved]))
    )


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
        own = system.own_rows  # most rows are the same in all members, and are worked on once
        self._shared, self._own = (_fates(pattern, chosen, stays, length) for chosen in (~own, own))
        self._sides_vary = bool(own[self._rows].any())
        c = system.coefficients
        self._numbers = c.first, whole(np.where(c.varies, np.cumsum(c.varies) - 1, -1)), rows_of(c.own)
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
        point, first, count = rows_of(point), system.first, system.members
        assert point.shape == (first,)
        given = Whole(
            *self._numbers, system.row_lo, system.row_hi, system.lo, system.hi, rows_of(system.offset), first
        )
        shared, fixed = self._blank(1, 1), self.columns[self.columns < first]
        shared.lo[:], shared.hi[:], shared.offset[:] = -np.inf, np.inf, 0.0
        shared.lo[0, : len(fixed)] = shared.hi[0, : len(fixed)] = point[fixed]
        possible = portable.run(
            fix_rows, 4 * self._shared.rows, self._shared, given, point, leeway, 0, shared
        )
        part, turns = (
            self._blank(count, count if self._sides_vary else 1),
            count * (len(self.columns) + 4 * self._own.rows),
        )
        portable.run_rows(
            fix_members, turns, count, self._own, given, point, leeway, whole(self.columns), shared, part
        )
        if not possible:
            part.lo[:], part.hi[:] = 1.0, 0.0

        whole_inputs, columns = system.inputs_of, system.structure.columns

        def inputs_of(x: np.ndarray) -> np.ndarray:  # naming `system` here would keep its boxes alive
            return whole_inputs(self.widened(x, point, columns))

        return System(
            structure=self.structure,
            scenarios=system.scenarios,
            first=0,
            coefficients=self._coefficients,
            row_lo=part.row_lo,
            row_hi=part.row_hi,
            offset=part.offset,
            lo=part.lo,
            hi=part.hi,
            implied=system.implied[self._rows],
            origin=system.origin and system.origin._replace(columns=system.origin.columns[self.columns]),
            inputs_of=inputs_of,
            check=system.check,
        )

    def _blank(self, members: int, sides: int) -> Part:
        m, n = self.structure.pattern.shape
        return Part._make([m, n, *np.empty((2, sides, m)), *np.empty((2, members, n)), np.empty(members)])

    def widened(self, x: np.ndarray, point: np.ndarray, columns: int) -> np.ndarray:
        """Points of the restricted system as points of the whole one."""
        wide, first = np.empty((len(x), columns)), len(point)
        wide[:, :first], wide[:, first:] = point, x[:, x.shape[1] - (columns - first) :]
        return wide

"""The smaller system that is left once the first stage is fixed: the same structure at every point."""

import numpy as np

from gossip_jax.compiler import portable, rows_of, whole
from gossip_jax.lifted import restriction_loops as loops
from gossip_jax.lifted.lift import renamed
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System

_ROW_TURNS = 4  # a row takes about so many times as long as a column


def _row_plan(pattern: Pattern, chosen: np.ndarray, stays: np.ndarray, length: np.ndarray) -> loops.RowPlan:
    """Plan the `chosen` rows, where `length` counts each row's columns that stay."""
    rows = np.flatnonzero(chosen)
    place = np.select([length == 0, length == 1], [loops.CONSTANT, loops.BOUND], np.cumsum(length > 1) - 1)
    left = np.flatnonzero(stays[pattern.col])
    single = np.zeros(len(chosen), int)
    single[pattern.row[left]] = left
    column = (np.cumsum(stays) - 1)[pattern.col[single[rows]]]
    moved = np.flatnonzero(chosen[pattern.row] & ~stays[pattern.col])
    starts = np.append(np.searchsorted(pattern.row[moved], rows), len(moved))
    tables = rows, place[rows], single[rows], column, starts, moved, pattern.col[moved]
    return loops.RowPlan(len(rows), *map(whole, tables))


class Restriction:
    """First-stage columns outside the terms move to the sides; rows left with one entry become bounds."""

    def __init__(self, system: System) -> None:
        structure = system.structure
        pattern = structure.pattern
        stays = (np.arange(structure.columns) >= system.first) | (structure.term_columns.counts > 0)
        stays[0] |= not stays[pattern.col[system.objective_entries]].any()  # no kernel takes an empty matrix
        self.columns = np.flatnonzero(stays)
        column = np.cumsum(stays) - 1
        length = np.bincount(pattern.row, stays[pattern.col], pattern.shape[0])
        length[-1] = 2  # the objective always stays a row
        self._rows = np.flatnonzero(length > 1)
        self._entries = np.flatnonzero(stays[pattern.col] & (length[pattern.row] > 1))
        own = system.own_rows  # most rows are the same in all members, and are worked on once
        self._shared, self._own = (_row_plan(pattern, chosen, stays, length) for chosen in (~own, own))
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

    def at(self, system: System, point: np.ndarray) -> System:
        """Return the system that was restricted, over any boxes, with its first stage at `point`.

        Infeasible members get crossed bounds.
        """
        point = rows_of(point)
        assert point.shape == (system.first,)
        tables = system.row_lo, system.row_hi, system.lo, system.hi, rows_of(system.offset)
        given = loops.Original(*self._numbers, *tables, system.first)
        shared = self._blank(1, 1)
        shared.lo[:], shared.hi[:] = -np.inf, np.inf
        shared.offset[:] = 0.0
        fixed = self.columns[self.columns < system.first]
        shared.lo[0, : len(fixed)] = shared.hi[0, : len(fixed)] = point[fixed]
        turns = _ROW_TURNS * self._shared.rows
        possible = portable.run(loops.fix_rows, turns, self._shared, given, point, 0, shared)

        part = self._blank(system.members, system.members if self._sides_vary else 1)
        turns = system.members * (len(self.columns) + _ROW_TURNS * self._own.rows)
        arguments = self._own, given, point, whole(self.columns), shared, part
        portable.run_rows(loops.fix_members, turns, system.members, *arguments)
        if not possible:
            part.lo[:], part.hi[:] = 1.0, 0.0

        whole_inputs = system.inputs_of  # naming `system` in the closure would keep its boxes alive
        columns = system.structure.columns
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
            inputs_of=lambda x: whole_inputs(self.widened(x, point, columns)),
            check=system.check,
        )

    def _blank(self, members: int, sides: int) -> loops.Restricted:
        m, n = self.structure.pattern.shape
        tables = *np.empty((2, sides, m)), *np.empty((2, members, n)), np.empty(members)
        return loops.Restricted(m, n, *tables)

    def widened(self, x: np.ndarray, point: np.ndarray, columns: int) -> np.ndarray:
        """Turn points (k, columns) of the restricted system into points of the original one."""
        recourse = x[:, x.shape[1] - (columns - len(point)) :]
        return np.hstack([np.broadcast_to(point, (len(x), len(point))), recourse])

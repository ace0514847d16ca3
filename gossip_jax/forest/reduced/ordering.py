"""Which columns are free, and the order in which terms and equalities then define the others.

An ordering works on slots: the columns, then one for each term whose column was defined otherwise, then one
for each row that defines nothing, with the objective last. A slot's range is thus also a constraint.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.structure import Structure
from gossip_jax.model.tape import Terms


class Linear(NamedTuple):
    """Slots that linear rows define. Their matrix is dense over the slots that they read."""

    out: np.ndarray  # (rows,)
    row: np.ndarray  # (rows,)
    pivot: (
        np.ndarray
    )  # (rows,): the entry of the column that is solved for, or -1 if `out` is the row's value
    reads: np.ndarray  # (read slots,)
    entries: np.ndarray  # the rows' other entries
    places: np.ndarray  # (entries,): in the flattened matrix (rows, read slots)


class Ordering(NamedTuple):
    free: np.ndarray  # columns
    steps: tuple[Terms | Linear, ...]
    ties: np.ndarray  # (ties, 2): a column, and the slot of a term that it must equal
    rows: np.ndarray  # those that define nothing; their slots are the last
    equations: np.ndarray  # the slots of the equalities among them, and of the ties
    slots: int
    terms: int


class _Search:
    """Defines whatever the known columns allow. When that ends, one more column is declared free (torn)."""

    def __init__(self, structure: Structure, equalities: np.ndarray, pivots: np.ndarray) -> None:
        pattern = structure.pattern
        self.pivots, self.starts = pivots, pattern.by_row.starts
        self.terms = [(t, k) for t in structure.terms for k in range(len(t.out))]
        self.results = set(structure.results.tolist())
        self.columns_of = np.split(pattern.col, self.starts[1:-1])
        self.open_rows = {r: set(self.columns_of[r].tolist()) for r in np.flatnonzero(equalities).tolist()}
        self.open_terms = {i: set(t.args[:, k].tolist()) for i, (t, k) in enumerate(self.terms)}
        self.rows_with, self.terms_with = _by_column(self.open_rows), _by_column(self.open_terms)
        self.unknown = set(range(structure.columns))
        self.depth: dict[int, int] = {}
        self.free: list[int] = []
        self.solved: dict[int, tuple[int, int]] = {}  # row -> (column, its entry)
        self.defining: set[int] = set()  # terms

    def release(self, columns: list[int], rows: Iterable[int] = ()) -> None:
        """Declare columns free and define what follows, from `rows` too if they need no free column."""
        self.free += columns
        for column in columns:
            self._know(column, 0)
        queue = [*columns, *(column for row in rows for column in self.solve(row))]
        for column in queue:
            for i in self.terms_with[column]:
                t, k = self.terms[i]
                if not self.open_terms[i] and (out := int(t.out[k])) in self.unknown:
                    self.defining.add(i)
                    queue.append(self._know(out, self.above(t.args[:, k])))
            for row in self.rows_with[column]:
                queue += self.solve(row)

    def solve(self, row: int) -> list[int]:
        """The column that the row defines now, if any."""
        waiting = self.open_rows[row]
        if len(waiting) != 1 or (column := min(waiting)) in self.results:
            return []
        columns = self.columns_of[row]
        entry = int(self.starts[row] + np.argmax(columns == column))
        if not self.pivots[entry]:
            return []
        self.solved[row] = column, entry
        return [self._know(column, self.above(columns[columns != column]))]

    def above(self, columns: np.ndarray) -> int:
        return 1 + max((self.depth[j] for j in columns.tolist()), default=0)

    def _know(self, column: int, depth: int) -> int:
        self.unknown.remove(column)
        self.depth[column] = depth
        for row in self.rows_with[column]:
            self.open_rows[row].remove(column)
        for i in self.terms_with[column]:
            self.open_terms[i].remove(column)
        return column

    def tear(self) -> int:
        """Cellier's rule: the most used column of the equality that is nearest to defining one."""
        rows = [waiting for waiting in self.open_rows.values() if waiting - self.results]
        nearest = min(rows, key=lambda waiting: (len(waiting & self.results), len(waiting)), default=None)
        choices = self.unknown if nearest is None else nearest - self.results
        return max(choices, key=lambda j: (len(self.rows_with[j]) + len(self.terms_with[j]), -j))


def _by_column(members: dict[int, set[int]]) -> dict[int, list[int]]:
    owners = defaultdict(list)
    for owner, columns in members.items():
        for column in columns:
            owners[column].append(owner)
    return owners


def _linear(structure: Structure, batch: list[tuple[int, int, int]]) -> Linear:
    pattern, (out, row, pivot) = structure.pattern, np.array(batch).T
    entries = np.setdiff1d(np.flatnonzero(np.isin(pattern.row, row)), pivot)
    reads, place = np.unique(pattern.col[entries], return_inverse=True)
    position = np.zeros(pattern.shape[0], int)
    position[row] = np.arange(len(row))
    return Linear(out, row, pivot, reads, entries, position[pattern.row[entries]] * len(reads) + place)


def _steps(
    structure: Structure, search: _Search, term_slots: list[int], rows: dict[int, int]
) -> Iterator[Terms | Linear]:
    """One step for each depth and operation; `rows` gives the slots of those that define nothing."""
    batches: dict[tuple[int, int], list] = defaultdict(list)
    for (t, k), slot in zip(search.terms, term_slots, strict=True):
        batches[search.above(t.args[:, k]), id(t)].append((slot, k))
    for row, (column, entry) in search.solved.items():
        batches[search.depth[column], 0].append((column, row, entry))
    groups = {id(t): t for t in structure.terms}
    for (_, group), batch in sorted(batches.items(), key=lambda item: item[0][0]):
        if group:
            t, (out, k) = groups[group], np.array(batch).T
            yield Terms(t.op, out, t.args[:, k], t.param[:, k])
        else:
            yield _linear(structure, batch)
    yield _linear(structure, [(slot, row, -1) for row, slot in rows.items()])


def order(
    structure: Structure, needed: np.ndarray, equalities: np.ndarray, pivots: np.ndarray, most_free: int
) -> Ordering | None:
    """None if more than `most_free` columns stay free. Integers always do.

    `needed` and `equalities` are masks of rows, and `pivots` marks the entries that a row may be solved for.
    """
    search = _Search(structure, needed & equalities, pivots)
    undefinable = [j for j in sorted(search.unknown - search.results) if not search.rows_with[j]]
    search.release(sorted({*undefinable, *np.flatnonzero(structure.integer).tolist()}), search.open_rows)
    while search.unknown and len(search.free) <= most_free:
        search.release([search.tear()])
    if len(search.free) > most_free:
        return None

    term_slots = structure.results.tolist()
    ties: list[tuple[int, int]] = []
    for i in sorted(set(range(len(term_slots))) - search.defining):
        ties.append((term_slots[i], structure.columns + len(ties)))
        term_slots[i] = ties[-1][1]
    first = structure.columns + len(ties)
    left = np.setdiff1d(np.flatnonzero(needed), np.array(list(search.solved), int))
    steps = _steps(structure, search, term_slots, {row: first + k for k, row in enumerate(left.tolist())})
    equations = np.concatenate(
        [np.arange(structure.columns, first), first + np.flatnonzero(equalities[left])]
    )
    return Ordering(
        free=np.sort(np.array(search.free, int)),
        steps=tuple(steps),
        ties=np.array(ties, int).reshape(-1, 2),
        rows=left,
        equations=equations,
        slots=first + len(left),
        terms=len(term_slots),
    )

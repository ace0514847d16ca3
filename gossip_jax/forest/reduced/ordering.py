"""Which columns are free, and the order in which terms and equalities then define the others.

The engine's columns are the system's, then two for each term whose column was defined otherwise: the term,
and its difference from that column. Then comes one for each row that defines nothing, with the objective
last. So a column's range is also a constraint. The rows' numbers follow, as columns without affine forms.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.engine import circuit
from gossip_jax.engine.circuit import ONE, Circuit, Entries, EquationBlock, Linear, Step, Symbols, free
from gossip_jax.engine.sweeps import Arrays, SweepRules, matrix_of, operands_of, product
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.lifted.system import System
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, TINY

_THIN = 1e-9  # a row whose sides are this near, relatively, is an equality that rounding has widened


class RowKinds(NamedTuple):
    """What all members of a system have in common."""

    needed: np.ndarray  # (rows,): not implied by the others
    equalities: np.ndarray  # (rows,): among those
    pivots: np.ndarray  # (entries,): never zero, so that the row may be solved for it

    @classmethod
    def of(cls, system: System) -> "RowKinds":
        width = system.row_hi - system.row_lo
        thin = (width <= _THIN * np.maximum(np.abs(system.row_lo), 1.0)) & (width < np.inf)
        needed = ~system.implied
        return cls(needed, needed & thin.all(axis=0), np.all(system.coefficients.table() != 0, axis=0))


def _by_column(members: dict[int, set[int]]) -> dict[int, list[int]]:
    owners = defaultdict(list)
    for owner, columns in members.items():
        for column in columns:
            owners[column].append(owner)
    return owners


class _Tearing:
    """Defines whatever the known columns allow. When that ends, one more column is declared free (torn)."""

    def __init__(self, structure: Structure, kinds: RowKinds) -> None:
        pattern = structure.pattern
        self.pivots = kinds.pivots
        self.starts = pattern.by_row.starts
        self.terms = [(t, k) for t in structure.terms for k in range(len(t.out))]
        self.results = set(structure.results.tolist())
        self.columns_of = np.split(pattern.col, self.starts[1:-1])
        self.open_rows = {
            r: set(self.columns_of[r].tolist()) for r in np.flatnonzero(kinds.equalities).tolist()
        }
        self.open_terms = {i: set(t.args[:, k].tolist()) for i, (t, k) in enumerate(self.terms)}
        self.rows_with = _by_column(self.open_rows)
        self.terms_with = _by_column(self.open_terms)
        self.unknown = set(range(structure.columns))
        self.depth: dict[int, int] = {}
        self.release_of = np.zeros(structure.columns, int)  # the one after which each column was known
        self.releases: list[list[int]] = []  # of free columns
        self.solved: dict[int, tuple[int, int]] = {}  # row -> (column, its entry)
        self.defining: set[int] = set()  # terms

    def release(self, columns: list[int], rows: Iterable[int] = ()) -> None:
        """Declare columns free and define what follows, from `rows` too if they need no free column."""
        self.releases.append(columns)
        for column in columns:
            self._know(column, 0)
        queue = [*columns, *(column for row in rows for column in self._solve(row))]
        for column in queue:
            for i in self.terms_with[column]:
                t, k = self.terms[i]
                if not self.open_terms[i] and t.out[k] in self.unknown:
                    self.defining.add(i)
                    queue.append(self._know(int(t.out[k]), self.above(t.args[:, k])))
            for row in self.rows_with[column]:
                queue += self._solve(row)

    def _solve(self, row: int) -> list[int]:
        """Return the column that the row defines now, if any."""
        waiting = self.open_rows[row]
        if len(waiting) != 1 or waiting <= self.results:
            return []
        (column,) = waiting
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
        self.release_of[column] = len(self.releases) - 1
        for row in self.rows_with[column]:
            self.open_rows[row].remove(column)
        for i in self.terms_with[column]:
            self.open_terms[i].remove(column)
        return column

    def tear(self) -> int:
        """Apply Cellier's rule: take the most used column of the equality that is nearest to defining one."""
        rows = [waiting for waiting in self.open_rows.values() if waiting - self.results]
        nearest = min(rows, key=lambda waiting: (len(waiting & self.results), len(waiting)), default=None)
        choices = self.unknown if nearest is None else nearest - self.results
        return max(choices, key=lambda j: (len(self.rows_with[j]) + len(self.terms_with[j]), -j))


@dataclass(frozen=True, eq=False)
class Ordering:
    free: np.ndarray  # columns
    blocks: tuple[EquationBlock, ...]  # of free columns that equations determine
    steps: tuple[Step, ...]  # that define all other columns, without symbols
    differences: np.ndarray  # the columns that must be zero
    rows: np.ndarray  # those that define nothing
    pivot: np.ndarray  # (the system's rows,): the entry for which each is solved, or -1
    row_of_entry: np.ndarray
    columns: int  # that have affine forms

    @property
    def independent(self) -> np.ndarray:
        """Return the free columns that no equation determines."""
        return np.setdiff1d(self.free, [j for block in self.blocks for j in block.unknowns])

    def circuit(self, blocks: int | None = None) -> Circuit:
        """Return the steps, with a Newton step for each block and a symbol for each term.

        With `blocks`, only so many are kept, with whatever depends on no later one. Terms that reach no
        equation then get no symbols. The forms are in the order of their columns.
        """
        width = self.columns + 1 + len(self.row_of_entry) + 2 * len(self.pivot)
        kept = self.blocks[:blocks]
        later = [j for block in self.blocks[len(kept) :] for j in block.unknowns]
        stages = circuit.stages(circuit.dependent(self.steps, np.array(later, int), width)[1], kept, width)
        symbols = Symbols()
        start = np.append(self.independent, self.columns)  # and the column that is anywhere in [-1, 1]
        steps = [symbols.given(free(start), start < self.columns)]
        for block, before, inner in zip(kept, stages[::2], stages[1::2], strict=False):
            steps += symbols.to_terms(before)
            steps += circuit.newton_round(block, symbols.given(free(block.unknowns)), symbols.to_terms(inner))
        steps += stages[-1] if blocks else symbols.to_terms(stages[-1])
        defined = np.unique(np.concatenate([step.out for step in steps]))
        slots = np.full(width + 2, len(defined))
        slots[defined], slots[ONE] = np.arange(len(defined)), len(defined) + 1
        return Circuit(tuple(steps), symbols.count, slots, len(defined) + 2)

    def values(self, arrays: Arrays, ranges: Array, x: Array) -> Array:
        """Return the value of every column, given those of the free ones and the table from `ranges`."""
        xp = arrays.xp

        def rule(step: Step, operands: Array) -> Array:
            if isinstance(step, Linear):
                return product(xp, matrix_of(step, ranges), operands[:, None])[:, 0]
            return step.op.value(xp, operands_of(step, operands), step.param[..., None])

        start = xp.concatenate([xp.zeros((self.columns + 1, x.shape[1])), xp.ones((2, x.shape[1]))])
        sweep = SweepRules(lambda table, at: table[at], rule, arrays.put)
        return arrays.run(sweep, self.steps, arrays.put(start, self.free, x))[: self.columns]

    def ranges(self, rows: Rows) -> np.ndarray:
        """Return the engine's table of ranges for these rows, in which the system's columns are unbounded."""
        solved = (self.pivot >= 0)[:, None]
        scale = np.where(solved, -1 / rows.values[self.pivot], 1.0)
        lo, hi = (np.where(solved, side, 0.0) for side in (rows.lo, rows.hi))
        radius = np.where(hi > lo, 0.5 * (hi - lo) + EPS * np.abs(hi) + TINY, 0.0)
        numbers = np.vstack(
            [rows.values * scale[self.row_of_entry], -0.5 * (lo + hi) * scale, radius * scale]
        )
        table = np.full((self.columns + 1 + len(numbers) + 2, 2, numbers.shape[1]), -np.inf)
        table[self.differences] = 0.0
        table[self.columns - len(self.rows) : self.columns] = np.stack(
            [rows.lo[self.rows], -rows.hi[self.rows]], 1
        )
        table[self.columns] = -1.0
        table[self.columns + 1 : -2] = numbers[:, None] * [[1.0], [-1.0]]
        table[ONE] = [[1.0], [-1.0]]
        return table


def _through_rows(structure: Structure, batch: list[tuple[int, int, int]], columns: int) -> Iterator[Step]:
    """Define a column by each (column, row, pivot). The weights are set by `Ordering.ranges`."""
    pattern = structure.pattern
    out, row, pivot = np.array(batch).T
    position = np.zeros(pattern.shape[0], int)
    position[row] = np.arange(len(row))
    own = np.setdiff1d(np.flatnonzero(np.isin(pattern.row, row)), pivot)
    solved = np.flatnonzero(pivot >= 0)
    sides = pattern.entries + row[solved]
    place = np.concatenate([position[pattern.row[own]], solved, solved])
    column = np.concatenate([pattern.col[own], np.repeat([ONE, columns], len(solved))])
    number = np.concatenate([own, sides, sides + pattern.shape[0]])
    return circuit.linear(out, Entries(place, column, np.ones(len(place)), columns + 1 + number))


def _steps(structure: Structure, tearing: _Tearing, results: np.ndarray, columns: int) -> Iterator[Step]:
    """Yield a step for each depth and operation."""
    batches: dict[tuple[int, int], list] = defaultdict(list)
    for (t, k), result in zip(tearing.terms, results, strict=True):
        batches[tearing.above(t.args[:, k]), id(t)].append((result, k))
    for row, (column, entry) in tearing.solved.items():
        batches[tearing.depth[column], 0].append((column, row, entry))
    groups = {id(t): t for t in structure.terms}
    for (_, group), batch in sorted(batches.items(), key=lambda item: item[0][0]):
        if group:
            t = groups[group]
            out, k = np.array(batch).T
            yield circuit.nonlinear(Terms(t.op, out, t.args[:, k], t.param[:, k]))
        else:
            yield from _through_rows(structure, batch, columns)


def _blocks(tearing: _Tearing, known: set[int], equations: dict[int, np.ndarray]) -> Iterator[EquationBlock]:
    """Match the equations, each a residual with the columns that it reads, to the latest free columns."""
    ready = defaultdict(list)
    for residual, columns in equations.items():
        ready[tearing.release_of[columns].max(initial=0)].append(residual)
    unmatched: list[int] = []
    for k, release in enumerate(tearing.releases):
        unmatched += [column for column in release if column not in known]
        if count := min(len(unmatched), len(ready[k])):
            yield EquationBlock(np.array(unmatched[-count:]), np.array(ready[k][:count]))
            unmatched = []


def order(structure: Structure, kinds: RowKinds, most_free: int, given: int = 0) -> Ordering | None:
    """Return None if more than `most_free` columns stay free. Integers and the first `given` always do."""
    tearing = _Tearing(structure, kinds)
    known = {*range(given), *np.flatnonzero(structure.integer).tolist()}
    undefinable = {j for j in tearing.unknown - tearing.results if not tearing.rows_with[j]}
    tearing.release(sorted(known | undefinable), tearing.open_rows)
    spare = most_free - len(tearing.releases[0])
    while tearing.unknown and len(tearing.releases) <= spare:
        tearing.release([tearing.tear()])
    if tearing.unknown or spare < 0:
        return None

    results = structure.results.copy()
    tied = np.setdiff1d(np.arange(len(results)), list(tearing.defining))
    own = results[tied]
    results[tied], differences = structure.columns + np.arange(2 * len(tied)).reshape(2, -1)
    left = np.setdiff1d(np.flatnonzero(kinds.needed), np.array(list(tearing.solved), int))
    values = structure.columns + 2 * len(tied) + np.arange(len(left))
    columns = int(values[-1]) + 1
    signs = np.repeat([1.0, -1.0], len(tied))
    pairs = Entries(
        np.tile(np.arange(len(tied)), 2), np.append(results[tied], own), signs, np.full(len(signs), ONE)
    )
    steps = (
        *_steps(structure, tearing, results, columns),
        *circuit.linear(differences, pairs),
        *_through_rows(
            structure, [(value, row, -1) for value, row in zip(values.tolist(), left, strict=True)], columns
        ),
    )

    equations = {
        v: tearing.columns_of[row]
        for v, row in zip(values.tolist(), left, strict=True)
        if kinds.equalities[row]
    }
    for difference, (t, k) in zip(differences, (tearing.terms[i] for i in tied), strict=True):
        equations[difference] = np.append(t.args[:, k], t.out[k])
    pivot = np.full(structure.pattern.shape[0], -1)
    pivot[list(tearing.solved)] = [entry for _, entry in tearing.solved.values()]
    freed = np.array(sorted(column for release in tearing.releases for column in release), int)
    blocks = tuple(_blocks(tearing, known, equations))
    return Ordering(freed, blocks, steps, differences, left, pivot, structure.pattern.row, columns)

"""Reading a system's rows, and adding columns, terms and rows to it. Tables are (members or 1, items)."""

from collections import defaultdict
from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gossip_jax.lifted import Pattern, System, side_by_side
from gossip_jax.lifted.lift import regroup
from gossip_jax.model import Terms
from gossip_jax.operations import Operation

Number: TypeAlias = Any  # a float, or an array (members or 1,)


class SparseRow(NamedTuple):
    """`lo <= sum(value * column) <= hi`"""

    entries: dict[int, Number]
    lo: Number
    hi: Number


def _table(numbers: Sequence[Number]) -> np.ndarray:
    table = np.stack(np.broadcast_arrays(*map(np.atleast_1d, numbers)), axis=1, dtype=float)
    return table[:1] if np.all(table == table[0]) else table


def entry_count(system: System) -> int:
    """Count the entries of the rows and of the terms."""
    return system.structure.pattern.entries + len(system.structure.term_columns.owner)


def rows_using(system: System, columns: np.ndarray) -> np.ndarray:
    """Mark the rows that have an entry in any of the marked columns."""
    pattern = system.structure.pattern
    return np.bincount(pattern.row, columns[pattern.col], pattern.shape[0]) > 0


def support(system: System, i: int | np.integer) -> list[int]:
    pattern = system.structure.pattern
    return pattern.col[pattern.by_row.starts[i] : pattern.by_row.starts[i + 1]].tolist()


def row_of(system: System, i: int | np.integer) -> SparseRow:
    values = system.coefficients.take(slice(*system.structure.pattern.by_row.starts[i : i + 2])).table()
    entries = dict(zip(support(system, i), values.T, strict=True))
    return SparseRow(entries, system.row_lo[:, i], system.row_hi[:, i])


def with_rows(system: System, rows: Sequence[SparseRow], implied: bool = True) -> System:
    """Insert rows before the objective. Those that are not `implied` define new columns."""
    if not rows:
        return system
    grown = system.with_rows(
        np.repeat(np.arange(len(rows)), [len(row.entries) for row in rows]),
        np.array([j for row in rows for j in row.entries]),
        _table([value for row in rows for value in row.entries.values()]),
        _table([row.lo for row in rows]),
        _table([row.hi for row in rows]),
    )
    grown.implied[-1 - len(rows) : -1] = implied
    return grown


def with_columns(system: System, count: int) -> System:
    """Append continuous columns without bounds."""
    old = system.structure.pattern
    pattern = Pattern(old.row, old.col, (old.shape[0], old.shape[1] + count))
    integer = np.append(system.structure.integer, np.zeros(count, bool))
    free = np.full((1, count), np.inf)
    if origin := system.origin:  # they lie beyond the tape
        origin = origin._replace(columns=np.append(origin.columns, np.full(count, origin.group.tape.columns)))
    return replace(
        system,
        structure=replace(system.structure, pattern=pattern, integer=integer),
        lo=side_by_side([system.lo, -free]),
        hi=side_by_side([system.hi, free]),
        origin=origin,
    )


def with_terms(system: System, op: Operation, terms: Sequence[Sequence[int]], *param: float) -> System:
    """Add terms, each of which lists the operands' columns and then the result's."""
    if not terms:
        return system
    *args, out = np.array(terms).T
    new = Terms(op, out, np.array(args), np.repeat(np.reshape(param, (-1, 1)), len(out), axis=1))
    return replace(system, structure=replace(system.structure, terms=regroup([*system.structure.terms, new])))


def without_terms(system: System, gone: Set[tuple[int, ...]]) -> System:
    """Drop terms, each given by its result and then its operands, and the hulls of those results."""
    results = {term[0] for term in gone}

    def kept(groups: tuple[Terms, ...], goes: Callable[[tuple[int, ...]], bool]) -> tuple[Terms, ...]:
        masks = [[not goes(tuple(term)) for term in np.vstack([t.out, t.args]).T.tolist()] for t in groups]
        return tuple(
            Terms(t.op, t.out[k], t.args[:, k], t.param[:, k])
            for t, k in zip(groups, masks, strict=True)
            if any(k)
        )

    terms = kept(system.structure.terms, gone.__contains__)
    hulls = kept(system.structure.hulls, lambda term: term[0] in results)
    return replace(system, structure=replace(system.structure, terms=terms, hulls=hulls))


class Sum(NamedTuple):
    """`sum(value * column) + constant`"""

    parts: dict[int, Number]
    constant: Number


def sums_of(system: System) -> Callable[[int], Sum]:
    """Return the map from a column to a sum that an equation makes it equal to, or else to the column itself.

    The equation is the last in which the column comes last with a coefficient of 1 or -1, as in the
    definition of a sum, or else the first in which it has such a coefficient.
    """
    pattern = system.structure.pattern
    least, most = system.coefficients.range
    is_equation = np.all(system.row_lo == system.row_hi, axis=0) & ~system.implied
    entries = np.flatnonzero(is_equation[pattern.row] & (least == most) & (abs(least) == 1))
    is_last = pattern.by_row.starts[pattern.row[entries] + 1] == entries + 1
    entries = np.append(entries[::-1], entries[is_last])
    row = dict(zip(pattern.col[entries].tolist(), pattern.row[entries].tolist(), strict=True))

    def sum_of(column: int) -> Sum:
        if column not in row:
            return Sum({column: 1.0}, 0.0)
        others, side, _ = row_of(system, row[column])
        sign = others.pop(column)
        return Sum({j: -sign * a for j, a in others.items()}, sign * side)

    return sum_of


class Additions:
    """New columns with their definitions, and implied rows, which join a system together. True if any."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._columns = system.structure.columns
        self._terms: dict[tuple[Operation, tuple[float, ...]], dict[tuple[int, ...], int]] = defaultdict(dict)
        self._definitions: list[SparseRow] = []
        self._implied: list[SparseRow] = []

    def __bool__(self) -> bool:
        return bool(self._implied)

    def _column(self) -> int:
        self._columns += 1
        return self._columns - 1

    def term(self, op: Operation, *operands: int, param: tuple[float, ...] = ()) -> int:
        known = self._terms[op, param]
        if operands not in known:
            known[operands] = self._column()
        return known[operands]

    def sum(self, parts: dict[int, Number], constant: Number = 0.0) -> int:
        if len(parts) == 1 and np.all((parts[max(parts)] == 1) & (constant == 0)):
            return max(parts)
        column = self._column()
        self._definitions.append(SparseRow({**parts, column: -1.0}, -constant, -constant))
        return column

    def row(self, implied: SparseRow) -> None:
        self._implied.append(implied)

    def system(self) -> System:
        system = with_columns(self._system, self._columns - self._system.structure.columns)
        for (op, param), results in self._terms.items():
            system = with_terms(system, op, [(*operands, w) for operands, w in results.items()], *param)
        return with_rows(with_rows(system, self._definitions, implied=False), self._implied)

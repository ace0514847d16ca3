"""The numbers of a core file that a stoch file can make random."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from gossip_jax.formats.mps.core import Core, extended
from gossip_jax.formats.mps.records import expect
from gossip_jax.formats.source import Source, quoted

_SIDES = {"LO": ("lo",), "UP": ("hi",), "FX": ("lo", "hi")}
_VECTORS = {"RHS": "rhs", "RANGES": "ranges"}
_WORDS = {"rhs": "right-hand side", "ranges": "range", "lo": "lower bound", "hi": "upper bound"}


class Entry(NamedTuple):
    table: str  # the field of `Core` that holds it
    row: str
    column: str

    def _slot(self, core: Core) -> tuple[dict[str, Any], str]:
        table = getattr(core, self.table)
        return (table[self.row], self.column) if self.table == "matrix" else (table, self.row or self.column)

    def get(self, core: Core) -> float:
        table, key = self._slot(core)
        unlimited = self.table == "hi" or (self.table == "ranges" and core.kinds[key] != "E")
        return table.get(key, math.inf if unlimited else 0.0)

    def put(self, core: Core, values: Any) -> None:
        table, key = self._slot(core)
        table[key] = values

    def __str__(self) -> str:
        if self.table == "matrix":
            return f"the entry of column {quoted(self.column)} in row {quoted(self.row)}"
        return f"the {_WORDS[self.table]} of {quoted(self.row or self.column)}"


def is_bound(core: Core, fields: list[str]) -> bool:
    """Whether a line has the form of one in BOUNDS: type, vector, column, value."""
    return len(fields) > 3 and fields[2] in core.columns and not is_entry(core, fields)


def is_entry(core: Core, fields: list[str]) -> bool:
    """Whether a line begins with a column or a vector, and a row."""
    return len(fields) > 1 and fields[1] in core.kinds and bool(_tables(core, fields[0]))


def _tables(core: Core, name: str) -> list[str]:
    named = [table for key, table in _VECTORS.items() if core.vectors.get(key, "").upper() == name.upper()]
    if name in core.columns:
        return ["matrix", *(table for key, table in _VECTORS.items() if core.vectors.get(key) == name)]
    return named or ([_VECTORS[name.upper()]] if name.upper() in _VECTORS else [])


def values(source: Source, core: Core, fields: list[str]) -> Iterator[tuple[Entry, float]]:
    """What a line sets, when it has the form of one in COLUMNS, RHS, RANGES or BOUNDS."""
    if is_bound(core, fields) and fields[1] not in core.kinds:
        expect(source, fields, (4,), "a bound's type, vector, column and value")
        if (sides := _SIDES.get(fields[0].upper())) is None:
            raise source.refused(f"a random bound of type {quoted(fields[0])} is not supported")
        yield from ((Entry(side, "", fields[2]), extended(source.number(fields[3]))) for side in sides)
        return
    expect(source, fields, (3, 5), "a column or vector, a row and a value")
    if len(tables := _tables(core, name := fields[0])) != 1:
        raise source.damaged(
            f"the core file has {'more than one' if tables else 'no'} column or vector {quoted(name)}"
        )
    for k in range(1, len(fields), 2):
        if (row := fields[k]) not in core.kinds:
            raise source.damaged(f"the core file has no row {quoted(row)}")
        if tables[0] == "ranges" and core.kinds[row] == "N":
            raise source.damaged(f"row {quoted(row)} is of type N, so it can have no range")
        yield Entry(tables[0], row, name if tables[0] == "matrix" else ""), source.finite(fields[k + 1])

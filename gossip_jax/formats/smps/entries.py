"""The numbers of a core file that a stoch file can make random."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from gossip_jax.formats.mps.core import Core, extended
from gossip_jax.formats.source import SourceFile, quoted

_SIDES = {"LO": ("lo",), "UP": ("hi",), "FX": ("lo", "hi")}
_INTEGER_TYPES = {"LI": "LO", "UI": "UP"}
_VECTORS = {"RHS": "rhs", "RANGES": "ranges"}
_WORDS = {"rhs": "right-hand side", "ranges": "range", "lo": "lower bound", "hi": "upper bound"}


class CoreEntry(NamedTuple):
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
    """Tell whether a line has the form of one in BOUNDS: type, vector, column, value."""
    return len(fields) > 3 and fields[2] in core.columns and not is_entry(core, fields)


def is_entry(core: Core, fields: list[str]) -> bool:
    """Tell whether a line begins with a column or vector and a row, or a column and its bound vector."""
    if len(fields) < 2:
        return False
    if fields[1] in core.kinds and _tables(core, fields[0]):
        return True
    return (fields[1], fields[0]) in core.bound_types


def _tables(core: Core, name: str) -> list[str]:
    """List the tables of the core that a line which begins with `name` can mean."""
    named = [table for key, table in _VECTORS.items() if core.vectors.get(key, "").upper() == name.upper()]
    if name in core.columns:
        return ["matrix", *(table for key, table in _VECTORS.items() if core.vectors.get(key) == name)]
    return named or ([_VECTORS[name.upper()]] if name.upper() in _VECTORS else [])


def values(source: SourceFile, core: Core, fields: list[str]) -> Iterator[tuple[CoreEntry, float]]:
    """Yield what a line sets, when it has the form of one in COLUMNS, RHS, RANGES or BOUNDS."""
    if is_bound(core, fields) and fields[1] not in core.kinds:
        source.expect(fields, (4,), "a bound's type, vector, column and value")
        yield from _bounds(source, core, fields[0].upper(), fields[2], fields[3])
        return
    source.expect(fields, (3, 5), "a column or vector, a row and a value")
    name = fields[0]
    tables = _tables(core, name)
    for k in range(1, len(fields), 2):
        row = fields[k]
        bound = None if tables and row in core.kinds else _untyped_bound(source, core, name, row)
        if bound:
            yield from _bounds(source, core, *bound, fields[k + 1])
            continue
        if len(tables) != 1:
            how_many = "more than one" if tables else "no"
            raise source.damaged(f"the core file has {how_many} column or vector {quoted(name)}")
        if row not in core.kinds:
            raise source.damaged(f"the core file has no row {quoted(row)}")
        if tables[0] == "ranges" and core.kinds[row] == "N":
            raise source.damaged(f"row {quoted(row)} is of type N, so it can have no range")
        yield CoreEntry(tables[0], row, name if tables[0] == "matrix" else ""), source.finite(fields[k + 1])


def _untyped_bound(source: SourceFile, core: Core, first: str, second: str) -> tuple[str, str] | None:
    """Return the core's bound type and the column, if the words are a column and a bound vector."""
    for vector, column in ((second, first), (first, second)):
        types = core.bound_types.get((vector, column), ())
        if len(types) == 1:
            return types[0], column
        if types or (column in core.columns and any(vector == known for known, _ in core.bound_types)):
            raise source.damaged(
                f"the core file gives column {quoted(column)} {len(types)} bounds in {quoted(vector)}, "
                f"so this one needs its type, as in 'UP {vector} {column} VALUE'"
            )
    return None


def _bounds(
    source: SourceFile, core: Core, kind: str, column: str, word: str
) -> list[tuple[CoreEntry, float]]:
    sides = _SIDES.get(_INTEGER_TYPES.get(kind, kind) if core.columns[column] else kind)
    if sides is None:
        raise source.refused(f"a random bound of type {quoted(kind)} is not supported")
    return [(CoreEntry(side, "", column), extended(source.number(word))) for side in sides]

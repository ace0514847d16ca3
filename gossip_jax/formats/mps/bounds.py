"""The BOUNDS section."""

import math

from gossip_jax.formats.mps.core import Core, extended
from gossip_jax.formats.source import SourceFile, quoted

_SIDES = {"LO": "lo", "LI": "lo", "UP": "hi", "UI": "hi", "SC": "hi", "SI": "hi", "FX": "lo hi"}
_IMPLIED = {
    "FR": {"lo": -math.inf, "hi": math.inf},
    "MI": {"lo": -math.inf},
    "PL": {"hi": math.inf},
    "BV": {"lo": 0.0, "hi": 1.0},
}
_INTEGER = ("LI", "UI", "BV", "SI")
_SEMICONTINUOUS = ("SC", "SI")


class BoundsSection:
    """A reader that merges all bound vectors into one, and refuses lines that contradict each other."""

    def __init__(self, source: SourceFile, core: Core) -> None:
        self._source = source
        self._core = core
        self._origins: dict[tuple[str, str], tuple[str, str]] = {}  # type and vector, by column and side
        self._undeclared: dict[str, int] = {}  # the line, by column

    def read(self, fields: list[str]) -> None:
        source = self._source
        core = self._core
        kind = fields[0].upper()
        if kind not in _SIDES and kind not in _IMPLIED:
            raise source.damaged(f"unknown bound type {quoted(fields[0])}")
        optional = kind in _IMPLIED or kind in _SEMICONTINUOUS  # whether the value may be left out
        source.expect(fields, (2, 3, 4) if optional else (3, 4), "a bound's type, vector, column and value")
        valued = not optional or (fields[1] in core.columns and fields[-1] not in core.columns)
        vector, column, *rest = fields[1:] if len(fields) > (3 if valued else 2) else ["", *fields[1:]]
        if column not in core.columns:
            core.columns[column] = False
            self._undeclared[column] = source.line
        value = extended(source.number(rest[0])) if rest else math.inf
        if kind in _SEMICONTINUOUS:
            core.semicontinuous.add(column)
            if value <= 0:
                raise source.refused(f"an {kind} bound must be positive: readers differ on any other")
        core.columns[column] |= kind in _INTEGER
        types = core.bound_types.get((vector, column), ())
        if kind in _SIDES and kind not in types:
            core.bound_types[vector, column] = (*types, kind)
        for side, bound in (_IMPLIED.get(kind) or dict.fromkeys(_SIDES[kind].split(), value)).items():
            table = core.lo if side == "lo" else core.hi
            earlier = self._origins.get((column, side))
            if earlier and table[column] != bound and (earlier[0] == kind or earlier[1] != vector):
                raise source.damaged(f"this bound of column {quoted(column)} contradicts an earlier one")
            self._origins[column, side] = kind, vector
            table[column] = bound

    def finish(self) -> None:
        """Refuse misspelt columns, and apply the two defaults that depend on what else was said."""
        core = self._core
        # Pyomo leaves out of COLUMNS a variable that has no linear term.
        used = {column for products in core.products.values() for pair in products for column in pair}
        used.update(column for ordered in core.sets for column in ordered.weights)
        for column, line in self._undeclared.items():
            if column not in used:
                raise self._source.damaged(f"unknown column {quoted(column)}", line)
        for column, integer in core.columns.items():
            if column not in core.lo:
                if core.hi.get(column, 0.0) < 0:
                    core.lo[column] = -math.inf
                elif integer and column not in core.hi:
                    core.hi[column] = 1.0

"""From the text of an MPS file to a `Core`."""

from collections.abc import Callable
from functools import partial

from gossip_jax.formats.mps import quadratic
from gossip_jax.formats.mps.bounds import Bounds
from gossip_jax.formats.mps.core import Core, SpecialSet, extended
from gossip_jax.formats.mps.records import Records, expect, parsed
from gossip_jax.formats.source import Source, quoted

_SENSES = {word + end: word == "MAX" for word in ("MAX", "MIN") for end in ("", "IMIZE", "IMISE")}
_SECTIONS = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS"),
    *quadratic.SECTIONS,
}


def read_core(source: Source) -> Core:
    return parsed(source, _SECTIONS, lambda records: _Parser(source).parse(records))


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source, self._core = source, Core()
        self._bounds = Bounds(source, self._core)
        self._quadratics: list[quadratic.Quadratic] = []
        self._integer = False  # between markers
        self._sense: bool | None = None

    def parse(self, records: Records) -> Core:
        core, seen = self._core, set()
        read: Callable[[list[str]], None] = self._stray
        for section, fields in records.read(core):
            if not section:
                read(fields)
                continue
            if section in seen and section not in quadratic.SECTIONS:
                raise self._source.damaged(f"a second {section} section")
            seen.add(section)
            read = self._open(section, fields)
        if not core.columns:
            raise self._source.damaged("the file has no columns")
        if core.objective is not None and core.kinds.get(core.objective) != "N":
            raise self._source.damaged(
                f"OBJNAME names {quoted(core.objective)}, which is no row of type N", 0
            )
        for matrix in self._quadratics:
            matrix.finish()
        self._bounds.finish()
        if self._sense is None and next(self._source.lines()).upper().startswith("*SENSE:MAX"):
            raise self._source.refused(  # PuLP writes this, and other solvers then minimise
                "only a comment says to maximise: add the line OBJSENSE MAX, or OBJSENSE MIN, before ROWS"
            )
        return core

    def _open(self, section: str, heading: list[str]) -> Callable[[list[str]], None]:
        """What reads the section's lines."""
        if section == "NAME":
            self._core.name = " ".join(heading)
            return self._stray
        if section in quadratic.SECTIONS:
            self._quadratics.append(quadratic.Quadratic(self._source, self._core, section, heading))
            return self._quadratics[-1].read
        if section.startswith("OBJ"):
            read = self._objective_name if section == "OBJNAME" else self._objective_sense
            if heading:
                read(heading)
            return read
        expect(self._source, heading, (0, 1), f"nothing after {section}")
        readers: dict[str, Callable[[list[str]], None]] = {
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": partial(self._vector, "RHS", self._core.rhs),
            "RANGES": partial(self._vector, "RANGES", self._core.ranges),
            "BOUNDS": self._bounds.read,
            "SOS": self._special_set,
        }
        return readers[section]

    def _stray(self, fields: list[str]) -> None:
        raise self._source.damaged(f"expected a section such as ROWS, found {quoted(' '.join(fields))}")

    def _objective_sense(self, fields: list[str]) -> None:
        sense = _SENSES.get(" ".join(fields).upper())
        if sense is None or self._sense not in (None, sense):
            raise self._source.damaged(f"expected one sense, MAX or MIN, found {quoted(' '.join(fields))}")
        self._sense = self._core.maximize = sense

    def _objective_name(self, fields: list[str]) -> None:
        if self._core.objective is not None:
            raise self._source.damaged("OBJNAME must name one row, and come before ROWS")
        self._core.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        core = self._core
        expect(self._source, fields, (2,), "a row's type and name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise self._source.damaged(f"unknown row type {quoted(fields[0])}")
        if name in core.kinds:
            raise self._source.damaged(f"a second row is named {quoted(name)}")
        core.kinds[name], core.matrix[name] = kind, {}
        if kind == "N" and core.objective is None:
            core.objective = name

    def _column(self, fields: list[str]) -> None:
        source, core, column = self._source, self._core, fields[0]
        if len(fields) > 2 and fields[-2] not in core.kinds and fields[-2].strip("'\"").upper() == "MARKER":
            return self._marker(fields[-1].strip("'\"").upper())
        expect(source, fields, (3, 5), "a column, then one or two rows with their values")
        if core.columns.setdefault(column, self._integer) != self._integer:
            raise source.damaged(f"column {quoted(column)} is both inside and outside the integer markers")
        for k in range(1, len(fields), 2):
            if (entries := core.matrix.get(fields[k])) is None:
                raise source.damaged(f"unknown row {quoted(fields[k])}")
            value, earlier = source.finite(fields[k + 1]), entries.get(column, 0.0)
            if value and earlier:  # SCIP repeats zeros
                raise source.damaged(f"column {quoted(column)} has a second entry in row {quoted(fields[k])}")
            entries[column] = value or earlier

    def _marker(self, word: str) -> None:
        if word not in ("INTORG", "INTEND"):
            raise self._source.refused(f"marker {quoted(word)} is not supported")
        if self._integer == (word == "INTORG"):
            raise self._source.damaged(f"marker {word} is out of turn")
        self._integer = not self._integer

    def _vector(self, section: str, values: dict[str, float], fields: list[str]) -> None:
        source, core = self._source, self._core
        expect(source, fields, (2, 3, 4, 5), "a vector, then one or two rows with their values")
        named = len(fields) % 2
        if named and core.vectors.setdefault(section, fields[0]).upper() != fields[0].upper():
            raise source.refused(
                f"a second {section} vector, {quoted(fields[0])}, is not supported: keep one"
            )
        for row, word in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
            if row not in core.kinds:
                raise source.damaged(f"unknown row {quoted(row)}")
            if section == "RANGES" and core.kinds[row] == "N":
                raise source.damaged(f"row {quoted(row)} is of type N, so it can have no range")
            value = source.finite(word) if core.kinds[row] == "N" else extended(source.number(word))
            if values.setdefault(row, value) != value:
                raise source.damaged(f"row {quoted(row)} has a second value in {section}")

    def _special_set(self, fields: list[str]) -> None:
        source, core, sets = self._source, self._core, self._core.sets
        if fields[-1].rpartition(":")[0] in core.columns:  # column:weight
            fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        member = sets and len(fields) in (2, 3) and fields[-2] in core.columns
        member = member and (fields[:-2] in ([], [sets[-1].name])) and not fields[-1][:1].isalpha()
        if not member and fields[0].upper() in ("S1", "S2"):
            words = [word for word in fields[1:] if word.upper() != "SOS"]
            sets.append(
                SpecialSet(words[0].partition(":")[0] if words else f"#{len(sets)}", int(fields[0][1]), {})
            )
        elif not member:
            raise source.damaged(
                f"expected S1, S2, or a column and its weight, found {quoted(' '.join(fields))}"
            )
        elif fields[-2] in sets[-1].weights:
            raise source.damaged(f"column {quoted(fields[-2])} is in this set twice")
        else:
            sets[-1].weights[fields[-2]] = source.finite(fields[-1])

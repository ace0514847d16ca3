"""Parsing the text of an MPS file into a `Core`."""

from collections.abc import Callable
from functools import partial

from gossip_jax.formats.mps import quadratic
from gossip_jax.formats.mps.bounds import BoundsSection
from gossip_jax.formats.mps.core import Core, SpecialSet, extended
from gossip_jax.formats.mps.records import LineReader, parsed
from gossip_jax.formats.source import SourceFile, quoted

_SENSES = {word + end: word == "MAX" for word in ("MAX", "MIN") for end in ("", "IMIZE", "IMISE")}
_SECTIONS = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS"),
    *quadratic.SECTIONS,
}


def read_core(source: SourceFile) -> Core:
    return parsed(source, _SECTIONS, lambda records: _CoreParser(source).parse(records))


class _CoreParser:
    def __init__(self, source: SourceFile) -> None:
        self._source = source
        self._core = Core()
        self._bounds = BoundsSection(source, self._core)
        self._quadratics: list[quadratic.QuadraticSection] = []
        self._integer = False  # between markers
        self._sense: bool | None = None  # whether to maximise, once OBJSENSE has said

    def parse(self, records: LineReader) -> Core:
        core = self._core
        seen = set()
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
        """Begin a section, and return the function that reads its lines."""
        if section == "NAME":
            self._core.name = " ".join(heading)
            return self._stray
        if section in quadratic.SECTIONS:
            self._quadratics.append(quadratic.QuadraticSection(self._source, self._core, section, heading))
            return self._quadratics[-1].read
        if section.startswith("OBJ"):
            read = self._objective_name if section == "OBJNAME" else self._objective_sense
            if heading:
                read(heading)
            return read
        self._source.expect(heading, (0, 1), f"nothing after {section}")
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
        raise self._source.unexpected("a section such as ROWS", *fields)

    def _objective_sense(self, fields: list[str]) -> None:
        sense = _SENSES.get(" ".join(fields).upper())
        if sense is None or self._sense not in (None, sense):
            raise self._source.unexpected("one sense, MAX or MIN", *fields)
        self._sense = sense
        self._core.maximize = sense

    def _objective_name(self, fields: list[str]) -> None:
        if self._core.objective is not None:
            raise self._source.damaged("OBJNAME must name one row, and come before ROWS")
        self._core.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        core = self._core
        self._source.expect(fields, (2,), "a row's type and name")
        kind = fields[0].upper()
        name = fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise self._source.damaged(f"unknown row type {quoted(fields[0])}")
        if name in core.kinds:
            raise self._source.damaged(f"a second row is named {quoted(name)}")
        core.kinds[name] = kind
        core.matrix[name] = {}
        if kind == "N" and core.objective is None:
            core.objective = name

    def _column(self, fields: list[str]) -> None:
        source = self._source
        core = self._core
        column = fields[0]
        if len(fields) > 2 and fields[-2] not in core.kinds and fields[-2].strip("'\"").upper() == "MARKER":
            return self._marker(fields[-1].strip("'\"").upper())
        source.expect(fields, (3, 5), "a column, then one or two rows with their values")
        if core.columns.setdefault(column, self._integer) != self._integer:
            raise source.damaged(f"column {quoted(column)} is both inside and outside the integer markers")
        for k in range(1, len(fields), 2):
            if (entries := core.matrix.get(fields[k])) is None:
                raise source.damaged(f"unknown row {quoted(fields[k])}")
            value = source.finite(fields[k + 1])
            earlier = entries.get(column, 0.0)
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
        source = self._source
        core = self._core
        source.expect(fields, (2, 3, 4, 5), "a vector, then one or two rows with their values")
        if len(fields) % 2 == 1:  # the vector's name is optional
            name, *fields = fields
            if core.vectors.setdefault(section, name).upper() != name.upper():
                raise source.refused(f"a second {section} vector, {quoted(name)}, is not supported: keep one")
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in core.kinds:
                raise source.damaged(f"unknown row {quoted(row)}")
            if section == "RANGES" and core.kinds[row] == "N":
                raise source.damaged(f"row {quoted(row)} is of type N, so it can have no range")
            value = source.finite(word) if core.kinds[row] == "N" else extended(source.number(word))
            if values.setdefault(row, value) != value:
                raise source.damaged(f"row {quoted(row)} has a second value in {section}")

    def _special_set(self, fields: list[str]) -> None:
        source = self._source
        core = self._core
        sets = self._core.sets
        if fields[-1].rpartition(":")[0] in core.columns:  # column:weight
            fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        is_in_last_set = bool(sets) and len(fields) > 1 and fields[:-2] in ([], [sets[-1].name])
        if is_in_last_set and fields[-2] in core.columns and not fields[-1][:1].isalpha():
            if fields[-2] in sets[-1].weights:
                raise source.damaged(f"column {quoted(fields[-2])} is in this set twice")
            sets[-1].weights[fields[-2]] = source.finite(fields[-1])
        elif fields[0].upper() in ("S1", "S2"):
            words = [word for word in fields[1:] if word.upper() != "SOS"]
            name = words[0].partition(":")[0] if words else f"#{len(sets)}"
            sets.append(SpecialSet(name, int(fields[0][1]), {}))
        else:
            raise source.unexpected("S1, S2, or a column and its weight", *fields)

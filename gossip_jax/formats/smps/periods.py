"""The time file: which rows and columns belong to the first stage."""

from itertools import takewhile
from typing import NamedTuple

from gossip_jax.formats.mps.core import Core
from gossip_jax.formats.mps.records import LineReader, parsed
from gossip_jax.formats.source import SourceFile, quoted

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


class Periods(NamedTuple):
    names: list[str]
    rows: set[str]  # the first stage's constraints
    columns: set[str]  # the first stage's


def read_periods(source: SourceFile, core: Core) -> Periods:
    periods = parsed(source, _SECTIONS, lambda records: _parse(source, core, records))
    for row in (row for row in core.kinds if row in periods.rows):
        used = [column for column, value in core.matrix[row].items() if value]
        for column in used + [column for pair in core.products.get(row, ()) for column in pair]:
            if column not in periods.columns:
                cause = f"first-stage row {quoted(row)} holds second-stage column {quoted(column)}"
                raise source.damaged(cause, 0)
    return periods


def _parse(source: SourceFile, core: Core, records: LineReader) -> Periods:
    section = ""
    starts: dict[str, list[str]] = {}  # by period: its first column and row, or nothing in the explicit form
    assigned: dict[str, dict[str, str]] = {"ROWS": {}, "COLUMNS": {}}
    lines = []
    for keyword, fields in records.read(core):
        if keyword:
            section = keyword
        elif section == "PERIODS":
            source.expect(fields, (1, 3), "a period's first column, first row and name")
            if fields[-1] in starts:
                raise source.damaged(f"a second period is named {quoted(fields[-1])}")
            if fields[:-1]:
                _check_start(source, core, *fields[:-1])
            starts[fields[-1]] = fields[:-1]
            lines.append(source.line)
        elif section in assigned:
            source.expect(fields, (2,), "a name and its period")
            name, period = fields
            if name not in (core.kinds if section == "ROWS" else core.columns):
                raise source.damaged(f"the core file has no {section[:-1].lower()} {quoted(name)}")
            if period not in starts or assigned[section].setdefault(name, period) != period:
                raise source.damaged(f"{quoted(name)} has an unknown or a second period, {quoted(period)}")
        else:
            raise source.unexpected("PERIODS", *fields)
    names = list(starts)
    if len(names) != 2:
        cause = f"the problem has {len(names)} stages ({quoted(', '.join(names))})"
        raise source.refused(f"{cause}, but only two are supported", lines[2] if len(lines) > 2 else None)
    constraints = [row for row, kind in core.kinds.items() if kind != "N"]
    if second := starts[names[1]]:
        if any(assigned.values()):
            raise source.damaged("the periods are given both by their starts and by ROWS or COLUMNS", 0)
        rows = set(takewhile(lambda row: row != second[1], core.kinds)).intersection(constraints)
        columns = set(takewhile(lambda column: column != second[0], core.columns))
        if not columns.issuperset(starts[names[0]][:1]):
            raise source.damaged("the second period must start at a later column than the first", lines[1])
        return Periods(names, rows, columns)
    first = []
    for section, needed in (("ROWS", constraints), ("COLUMNS", list(core.columns))):
        if missing := [name for name in needed if name not in assigned[section]]:
            raise source.damaged(f"{section[:-1].lower()} {quoted(missing[0])} has no period", 0)
        first.append({name for name in needed if assigned[section][name] == names[0]})
    return Periods(names, *first)


def _check_start(source: SourceFile, core: Core, column: str, row: str) -> None:
    if column not in core.columns:
        raise source.damaged(f"the core file has no column {quoted(column)}")
    if row not in core.kinds and set(core.kinds.values()) - {"N"}:  # without constraints any name must do
        raise source.damaged(f"the core file has no row {quoted(row)}")

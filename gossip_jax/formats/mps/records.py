"""The sections and fields that MPS and SMPS files are made of.

HiGHS has an MPS reader, but it drops or repairs what it does not understand, and gives no line numbers.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import TypeAlias, TypeVar

from gossip_jax.errors import StorageError
from gossip_jax.formats.source import Source, quoted

T = TypeVar("T")
Records: TypeAlias = Iterator[tuple[str, list[str]]]  # a section's keyword, or "" for data; then the fields

# The six fields of fixed format start in columns 2, 5, 15, 25, 40 and 50.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_SENSES = ("MAX", "MIN")  # the only data of one word that is written in the first column
_UNSUPPORTED = {
    *("BRANCH", "CHANCE", "CSECTION", "DISTRIB", "GENCONS", "ICC", "INDICATORS", "LAZYCONS", "NODES"),
    *("PLINQUAD", "PWLCON", "PWLNAM", "PWLOBJ", "ROBUST", "SCENARIOS", "SIMPLE", "USERCUTS"),
}


def parsed(source: Source, sections: Collection[str], parse: Callable[[Records], T]) -> T:
    """Parse as free format. If that fails, names may hold spaces, so fixed format gets its turn."""
    try:
        return parse(_records(source, sections, str.split))
    except StorageError as error:
        failure, reached = error, source.line
    try:
        return parse(_records(source, sections, _fixed_fields))
    except StorageError:
        if source.line > reached:
            raise
    raise failure


def _fixed_fields(line: str) -> list[str]:
    found = None if "'MARKER'" in line else _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))
    return [field.strip() for field in found.groups() if not field.isspace()] if found else line.split()


def _records(source: Source, sections: Collection[str], split: Callable[[str], list[str]]) -> Records:
    lines = _uncommented(source, split)
    for indented, fields in lines:
        keyword = "" if indented and len(fields) > 1 else fields[0].upper()
        if keyword == "ENDATA":
            if next(lines, None):
                raise source.damaged("there is more after ENDATA")
            return
        if keyword in sections and not (keyword in ("RHS", "RANGES", "BOUNDS") and len(fields) > 2):
            yield keyword, fields[1:]
        elif not indented and (keyword in _UNSUPPORTED or (len(fields) == 1 and keyword[:3] not in _SENSES)):
            raise source.refused(f"section {quoted(fields[0])} is not supported")
        else:
            yield "", fields
    raise source.damaged(
        "the file ends without ENDATA, so it may be cut short" if source.line else "it is empty"
    )


def _uncommented(source: Source, split: Callable[[str], list[str]]) -> Iterator[tuple[bool, list[str]]]:
    for line in source.lines():
        if line[0] == "*" or line == "\x1a":  # the latter ends a DOS file
            continue
        fields = split(line)
        if "$" in fields:
            del fields[fields.index("$") :]
        if fields and fields[0] not in ("*", "#"):
            yield line[0].isspace(), fields


def expect(source: Source, fields: list[str], counts: Collection[int], form: str) -> None:
    if len(fields) not in counts:
        raise source.damaged(f"expected {form}, found {quoted(' '.join(fields))}")

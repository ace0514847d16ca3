"""The sections and fields that MPS and SMPS files are made of.

HiGHS has an MPS reader, but it drops or repairs what it does not understand, and gives no line numbers.

Only an asterisk in the first column always begins one. Elsewhere the marks that people use are legal in names
too, so a word's place, and the names that the file has declared, decide.
"""

import re
from collections.abc import Callable, Collection, Container, Iterator
from typing import TypeAlias, TypeVar

from gossip_jax.errors import StorageError
from gossip_jax.formats.source import SourceFile, is_number, quoted

T = TypeVar("T")

# The six fields of fixed format start in columns 2, 5, 15, 25, 40 and 50.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_SENSES = ("MAX", "MIN")  # the only data of one word that is written in the first column
_TITLES = ("NAME", "TIME", "STOCH")
_VECTORS = ("RHS", "RANGES", "BOUNDS")  # their data often begin with the same word
_ONE_WORD = ("OBJSENSE", "OBJSENS", "OBJNAME", "PERIODS")  # their data may be a single word
_UNSUPPORTED = {
    *("BRANCH", "CHANCE", "CSECTION", "DISTRIB", "GENCONS", "ICC", "INDICATORS", "LAZYCONS", "NODES"),
    *("PLINQUAD", "PWLCON", "PWLNAM", "PWLOBJ", "ROBUST", "SCENARIOS", "SIMPLE", "USERCUTS"),
}
_END_OF_DOS_FILE = "\x1a"

Record: TypeAlias = tuple[str, list[str]]  # a section's keyword, or "" for data; then the fields


class LineReader:
    """One reading of a file, in free or in fixed format."""

    def __init__(
        self, source: SourceFile, sections: Collection[str], split: Callable[[str], list[str]]
    ) -> None:
        self._source = source
        self._sections = sections
        self._split = split
        self._section = ""

    def read(self, names: Container[str]) -> Iterator[Record]:
        """Yield the records up to ENDATA. `names` holds the rows and columns, and may grow meanwhile."""
        source = self._source
        lines = self._uncommented(names)
        for indented, fields in lines:
            word = fields[0].upper()
            if word == "ENDATA" and (not indented or len(fields) == 1):
                return self._check_rest(lines)
            if word in self._sections and self._is_heading(fields, indented, names):
                self._section = word
                yield word, fields[1:]
            elif self._is_unsupported(word, len(fields), indented):
                raise source.refused(f"section {quoted(fields[0])} is not supported")
            else:
                yield "", fields
        raise source.damaged(
            "the file ends without ENDATA, so it may be cut short" if source.line else "it is empty"
        )

    def _is_heading(self, fields: list[str], indented: bool, names: Container[str]) -> bool:
        """Tell whether a line that begins with a section's keyword opens that section."""
        if len(fields) > 2 and fields[0].upper() in _VECTORS:
            return False
        if not indented or len(fields) == 1 or not self._section:
            return True
        is_data = len(fields) > 2 and (is_number(fields[-1]) or fields[1] == "'MARKER'")
        return not is_data and fields[0] not in names

    def _is_unsupported(self, word: str, count: int, indented: bool) -> bool:
        if indented:
            return count == 1 and word in _UNSUPPORTED and self._section not in _ONE_WORD
        return word in _UNSUPPORTED or (count == 1 and word[:3] not in _SENSES)

    def _check_rest(self, lines: Iterator[tuple[bool, list[str]]]) -> None:
        """Pass over what follows ENDATA, unless it is a section, which only some solvers would read."""
        for _, fields in lines:
            word = fields[0].upper()
            is_section = word in self._sections or word in _UNSUPPORTED
            if is_section and word not in _TITLES and len(fields) <= 2:
                raise self._source.damaged(
                    f"there is more after ENDATA: move section {word} before it, or delete that section"
                )
            self._source.skip()

    def _uncommented(self, names: Container[str]) -> Iterator[tuple[bool, list[str]]]:
        """Yield whether each line is indented, and its fields."""
        for line in self._source.lines():
            fields = self._split(line)
            if "*" in line or "$" in line or "#" in line:
                if line[0] == "*" or _is_comment(fields, names):
                    self._source.skip()
                    continue
                fields = _before_comment(fields, names, self._fewest_fields(fields))
            if line != _END_OF_DOS_FILE:
                yield line[0].isspace(), fields

    def _fewest_fields(self, fields: list[str]) -> int:
        """Return how many fields the line must have, whatever they look like."""
        word = fields[0].upper()
        if word == "OBJNAME":
            return 1 if fields[1:2] in (["$"], ["*"], ["#"]) else 2
        return 1 if word == "ENDATA" or word in self._sections or self._section in _ONE_WORD else 2


def parsed(source: SourceFile, sections: Collection[str], parse: Callable[[LineReader], T]) -> T:
    """Parse as free format. If that fails, names may hold spaces, so fixed format gets its turn."""
    try:
        return parse(LineReader(source, sections, str.split))
    except StorageError as error:
        failure = error
        reached = source.line
    try:
        return parse(LineReader(source, sections, _fixed_fields))
    except StorageError:
        if source.line > reached:
            raise
    raise failure


def _fixed_fields(line: str) -> list[str]:
    found = None if "'MARKER'" in line else _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))
    return [field.strip() for field in found.groups() if not field.isspace()] if found else line.split()


def _is_comment(fields: list[str], names: Container[str]) -> bool:
    """Tell whether a whole line is a comment, and not data that begins with an unusual name."""
    first = fields[0]
    if first[0] not in "*$#" or first in names or first.rpartition(":")[0] in names:
        return False
    if len(fields) < 3:
        return True
    if fields[1] == "'MARKER'":
        return False
    is_lone_mark = len(first) == 1
    return not is_number(fields[2]) or (is_lone_mark and fields[1] not in names)


def _before_comment(fields: list[str], names: Container[str], earliest: int) -> list[str]:
    """Return the fields up to a comment, which cannot begin before the field numbered `earliest`."""
    for k in range(earliest, len(fields)):
        word = fields[k]
        if (word[0] in "*$" or word == "#") and word not in names:
            return fields[:k]
    return fields

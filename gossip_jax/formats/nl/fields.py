"""The records after the header, as text or in binary: each is perhaps a letter, and then typed fields.

Fields are coded as i (integer), h (short integer), d (real), s (name) and w (an integer that a text file may
spell as a real).
"""

import struct
from collections.abc import Iterator
from typing import Any

from gossip_jax.formats.nl.header import LINES, Header, read_header
from gossip_jax.formats.source import MAX_LINE, SourceFile, quoted

_CUT = "the file ends in the middle of a segment, so it may be cut short"
_WORDS = {"i": "an integer", "h": "an integer", "d": "a number", "w": "a number", "s": "a name"}


def opened(source: SourceFile) -> tuple[Header, "Records"]:
    """Read the header, and return it with a reader of the records that follow."""
    if not source.content.startswith(b"b"):
        lines = _without_comment_lines(source, source.lines())
        return read_header(source, lines), _TextRecords(source, lines)
    end = 0
    for _ in range(LINES):
        end = source.content.find(b"\n", end, end + MAX_LINE) + 1 or end
    header = read_header(source, source.lines(end))
    return header, _BinaryRecords(source, header.byte_order, end)


def _without_comment_lines(source: SourceFile, lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if line.lstrip()[0] == "#":
            source.skip()
        else:
            yield line


class _TextRecords:
    def __init__(self, source: SourceFile, lines: Iterator[str]) -> None:
        self._source = source
        self._lines = (line.partition("#")[0].strip() for line in lines)
        self._line = ""

    def letter(self, needed: bool = True) -> str:
        """Begin a record and return its first character. At the file's end return "", if none is needed."""
        self._line = next(self._lines, "")
        if needed and not self._line:
            raise self._source.damaged(_CUT)
        return self._line[:1]

    def fields(self, kinds: str) -> Any:
        """Read the rest of the record that `letter` began."""
        return self._parsed(kinds, self._line[1:].split())

    def record(self, kinds: str) -> Any:
        """Read a whole record that has no letter."""
        self.letter()
        return self._parsed(kinds, self._line.split())

    def _parsed(self, kinds: str, words: list[str]) -> list[Any]:
        number = self._source.number
        try:
            if len(words) == len(kinds) and ("_" not in self._line or "s" in kinds):
                return [
                    number(word) if kind in "dw" else word if kind == "s" else int(word)
                    for kind, word in zip(kinds, words, strict=True)
                ]
        except ValueError:
            pass
        wanted = " and ".join(_WORDS[kind] for kind in kinds) or "nothing more"
        raise self._source.damaged(f"expected {wanted} in {quoted(self._line)}")


class _BinaryRecords:
    def __init__(self, source: SourceFile, order: str, start: int) -> None:
        self._source = source
        self._order = order
        self._next = start
        source.unit = "byte"

    def letter(self, needed: bool = True) -> str:
        self._source.line = self._next
        return self._bytes(1).decode("latin-1") if needed or self._next < len(self._source.content) else ""

    def fields(self, kinds: str) -> Any:
        if kinds.endswith("s"):
            *values, length = self.fields(kinds[:-1] + "i")
            return *values, self._bytes(length).decode("latin-1")
        layout = self._order + kinds.replace("w", "i")
        values = list(struct.unpack(layout, self._bytes(struct.calcsize(layout))))
        if "d" in kinds and any(value != value for value in values):
            raise self._source.damaged("expected a number, found NaN")
        return values

    def record(self, kinds: str) -> Any:
        self._source.line = self._next
        return self.fields(kinds)

    def _bytes(self, count: int) -> bytes:
        start = self._next
        self._next = self._next + count
        if count < 0 or self._next > len(self._source.content):
            raise self._source.damaged(_CUT)
        return self._source.content[start : self._next]


Records = _TextRecords | _BinaryRecords

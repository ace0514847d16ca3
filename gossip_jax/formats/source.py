"""A model file's bytes, lines and numbers, within limits, and errors that say where they arose."""

import codecs
import gzip
import io
import math
import os
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from gossip_jax.errors import GossipError, ModelError, StorageError
from gossip_jax.formats.storage import check_regular, reason

MAX_BYTES = 1 << 29  # of a file, and of what it decompresses to
MAX_LINE = 1 << 16  # characters
MAX_SKIPPED = 1_000_000  # blank lines and comments, once they are also nine in ten of the lines so far
_GZIP = b"\x1f\x8b"


class Refusal(ModelError):
    """A `ModelError` that already names its file."""


def split_name(path: Path) -> tuple[str, str]:
    """Return the stem and the lower-case suffix, without any .gz."""
    plain = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return plain.stem, plain.suffix.lower()


def neighbours(path: Path) -> list[Path]:
    """List the files in the same folder, each before its gzipped copy."""
    try:
        return [path.parent / name for name in sorted(os.listdir(path.parent))]
    except OSError:
        return []


def _content(path: Path) -> bytes:
    """Return the file's bytes, decompressed if it is gzipped."""
    try:
        check_regular(path)
        if path.stat().st_size > MAX_BYTES:
            raise OSError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
        content = path.read_bytes()
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise OSError(f"it decompresses to more than the limit of {MAX_BYTES:,} bytes")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise StorageError(f"cannot read {path}: its compression is damaged: {error}") from None
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path}: {reason(error)}") from None
    return content


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    """Decode as Latin-1 the bytes that are not UTF-8. Older files have such names and comments."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("gossip_jax.latin1", _as_latin1)


def quoted(word: object) -> str:
    return repr(word[:60] + "..." if isinstance(word, str) and len(word) > 63 else word)


class SourceFile:
    """A file being read. `line` is the number of the line last taken, or 0 for the file as a whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = _content(path)
        self.line = 0
        self.unit = "line"  # a binary file counts bytes instead
        self._skipped = 0

    def lines(self, end: int | None = None) -> Iterator[str]:
        """Yield the lines up to byte `end` that are not blank, without their line ends."""
        encoding = "utf-16" if self.content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        text = io.TextIOWrapper(io.BytesIO(self.content[:end]), encoding, "gossip_jax.latin1")
        self.line = 0
        self._skipped = 0
        while line := text.readline(MAX_LINE + 1):
            self.line += 1
            if len(line) > MAX_LINE:
                raise self.damaged(f"the line is longer than the limit of {MAX_LINE:,} characters")
            if line.isspace():
                self.skip()
            else:
                yield line.rstrip()

    def skip(self) -> None:
        """Count a line that holds no data. A small gzip can hold more of them than is quick to read."""
        self._skipped += 1
        if self._skipped > MAX_SKIPPED and 10 * self._skipped > 9 * self.line:
            raise self.refused(
                f"nearly all lines are blank or comments, and more than the limit of {MAX_SKIPPED:,}"
            )

    def _place(self, line: int | None = None) -> str:
        line = self.line if line is None else line
        return f"{self.path}, {self.unit} {line}" if line else str(self.path)

    def damaged(self, cause: str, line: int | None = None) -> GossipError:
        """Return the error for a file that breaks its format's rules."""
        return StorageError(f"{self._place(line)}: {cause}")

    def refused(self, cause: str, line: int | None = None) -> GossipError:
        """Return the error for a valid file that asks for what the solver does not do."""
        return Refusal(f"{self._place(line)}: {cause}")

    def unexpected(self, wanted: str, *words: str) -> GossipError:
        """Return the error for a line that holds `words` in place of what is wanted."""
        return self.damaged(f"expected {wanted}, found {quoted(' '.join(words))}")

    def expect(self, fields: list[str], counts: Collection[int], wanted: str) -> None:
        """Refuse a line whose number of fields is not among `counts`."""
        if len(fields) not in counts:
            raise self.unexpected(wanted, *fields)

    def number(self, word: str) -> float:
        """Parse a number, which may be infinite."""
        try:
            value = float(word)
        except ValueError:
            value = _fortran(word)
        if value != value or "_" in word:
            raise self.unexpected("a number", word)
        return value

    def finite(self, word: str) -> float:
        value = self.number(word)
        if math.isinf(value):
            raise self.unexpected("a finite number", word)
        return value


def is_number(word: str) -> bool:
    return not math.isnan(_fortran(word))


def _fortran(word: str) -> float:
    """Parse a number whose exponent may be written with D, or return NaN."""
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan

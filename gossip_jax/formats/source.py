"""A model file's bytes, lines and numbers, within limits, and errors that say where they arose."""

import codecs
import gzip
import io
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from gossip_jax.errors import GossipError, ModelError, StorageError

MAX_BYTES = 1 << 29  # of a file, and of what it decompresses to
MAX_LINE = 1 << 16  # characters
MAX_SKIPPED = 1_000_000  # blank lines and comments, once they are also nine in ten of the lines so far
_CHUNK = 1 << 22
_GZIP = b"\x1f\x8b"


class Refusal(ModelError):
    """A `ModelError` that already names its file."""


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the lower-case suffix, without any .gz."""
    plain = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return plain.stem, plain.suffix.lower()


def neighbours(path: Path) -> list[Path]:
    """The files in the same folder, each before its gzipped copy."""
    try:
        return [path.parent / name for name in sorted(os.listdir(path.parent))]
    except OSError:
        return []


def load(path: Path) -> bytes:
    """The file's content, decompressed if it is gzipped."""
    chunks, size = [], 0
    try:
        if path.exists() and not path.is_file():
            raise OSError("it is a folder" if path.is_dir() else "it is not a regular file")
        if path.stat().st_size > MAX_BYTES:
            raise OSError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
        with open(path, "rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
            while chunk := file.read(_CHUNK):
                if (size := size + len(chunk)) > MAX_BYTES:
                    raise OSError(f"it decompresses to more than the limit of {MAX_BYTES:,} bytes")
                chunks.append(chunk)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise StorageError(f"cannot read {path}: its compression is damaged: {error}") from None
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return b"".join(chunks)


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    """Older files have Latin-1 in names and comments."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("gossip_jax.latin1", _as_latin1)


def quoted(word: object) -> str:
    return repr(word[:60] + "..." if isinstance(word, str) and len(word) > 63 else word)


class Source:
    """A file being read. `line` is the number of the line last taken, or 0 for the file as a whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = load(path)
        self.line = 0
        self.unit = "line"  # a binary file counts bytes instead
        self._skipped = 0

    def lines(self, end: int | None = None) -> Iterator[str]:
        """From the top to byte `end`, the lines that are not blank, without their ends."""
        text = io.TextIOWrapper(io.BytesIO(self.content[:end]), _encoding(self.content), "gossip_jax.latin1")
        self.line = 0
        self._skipped = 0
        while line := text.readline(MAX_LINE + 1):
            self.line += 1
            if len(line) > MAX_LINE:
                raise self.damaged(f"the line is longer than the limit of {MAX_LINE:,} characters")
            if line := line.rstrip():
                yield line
            else:
                self.skip()

    def skip(self) -> None:
        """Count a line that holds no data. A small gzip can hold more of them than is quick to read."""
        self._skipped += 1
        if self._skipped > MAX_SKIPPED and 10 * self._skipped > 9 * self.line:
            raise self.refused(
                f"nearly all lines are blank or comments, and more than the limit of {MAX_SKIPPED:,}"
            )

    def place(self, line: int | None = None) -> str:
        line = self.line if line is None else line
        return f"{self.path}, {self.unit} {line}" if line else str(self.path)

    def damaged(self, cause: str, line: int | None = None) -> GossipError:
        """The file breaks its format's rules."""
        return StorageError(f"{self.place(line)}: {cause}")

    def refused(self, cause: str, line: int | None = None) -> GossipError:
        """The file is valid, but asks for what the solver does not do."""
        return Refusal(f"{self.place(line)}: {cause}")

    def number(self, word: str) -> float:
        """It may be infinite."""
        try:
            value = float(word)
        except ValueError:
            value = _fortran(word)
        if value != value or "_" in word:
            raise self.damaged(f"expected a number, found {quoted(word)}")
        return value

    def finite(self, word: str) -> float:
        if math.isinf(value := self.number(word)):
            raise self.damaged(f"expected a finite number, found {quoted(word)}")
        return value


def is_number(word: str) -> bool:
    return not math.isnan(_fortran(word))


def _fortran(word: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan

"""Numbers, versions, tables and users' names as text for people."""

import math
import re
import unicodedata
from collections.abc import Sequence
from importlib import metadata

_INVISIBLE = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")  # controls, direction overrides, surrogates, line breaks


def printable(text: object) -> str:
    """Return the text on one line, with anything that a terminal would obey written as an escape."""
    return "".join(
        char.encode("unicode_escape").decode() if unicodedata.category(char) in _INVISIBLE else char
        for char in str(text)
    )


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.8g}"


def percent(gap: float) -> str:
    if not math.isfinite(gap):
        return "inf"
    if 0 < gap < 1e-6:
        return "<0.0001%"
    return f"{100 * gap:.0f}%" if gap >= 1 else f"{100 * gap:.3g}%"


def version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def table(rows: Sequence[Sequence[str]], markdown: bool = False) -> str:
    """Lay the rows out in aligned columns, or as Markdown with the first row as the heading."""
    cells = [[printable(cell) for cell in row] for row in rows]
    if markdown:
        cells = [[re.sub(r"[\\`*\[\]<>|&$~]|\b_|_\b", r"\\\g<0>", cell) for cell in row] for row in cells]
        cells.insert(1, ["---"] * len(cells[0]))
        return "\n".join(f"| {' | '.join(row)} |" for row in cells)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

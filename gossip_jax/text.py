"""Numbers and users' names as text for people."""

import math
import unicodedata

_INVISIBLE = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")  # controls, direction overrides, surrogates, line breaks


def printable(text: object) -> str:
    """The text on one line, with anything that a terminal would obey written as an escape."""
    return "".join(
        char.encode("unicode_escape").decode() if unicodedata.category(char) in _INVISIBLE else char
        for char in str(text)
    )


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.8g}"


def percent(gap: float) -> str:
    if not math.isfinite(gap):
        return "inf"
    return f"{100 * gap:.0f}%" if gap >= 1 else f"{100 * gap:.3g}%"

"""Comments in MPS and SMPS files.

Only an asterisk in the first column always begins one. Elsewhere the marks that people use are legal in names
too, so a word's place, and the names that the file has declared, decide.
"""

from collections.abc import Container

from gossip_jax.formats.source import is_number

_MARKS = "*$#"


def may_have_comment(line: str) -> bool:
    return "*" in line or "$" in line or "#" in line


def is_comment(fields: list[str], names: Container[str]) -> bool:
    """Whether a whole line is a comment, and not data that begins with an unusual name."""
    first = fields[0]
    if first[0] not in _MARKS or first in names or first.rpartition(":")[0] in names:
        return False
    if len(fields) < 3:
        return True
    if fields[1] == "'MARKER'":
        return False
    is_lone_mark = len(first) == 1
    return not is_number(fields[2]) or (is_lone_mark and fields[1] not in names)


def before_comment(fields: list[str], names: Container[str], earliest: int) -> list[str]:
    """The fields up to a comment, which cannot begin before the field numbered `earliest`."""
    for k in range(earliest, len(fields)):
        word = fields[k]
        if (word[0] in "*$" or word == "#") and word not in names:
            return fields[:k]
    return fields

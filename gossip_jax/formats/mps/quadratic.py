"""The sections that hold a symmetric matrix."""

import math

from gossip_jax.formats.mps.core import Core
from gossip_jax.formats.source import SourceFile, quoted

# The factor of x'Qx, and whether both triangles must be written. If not, each entry adds to both.
SECTIONS = {
    "QUADOBJ": (0.5, False),
    "QSECTION": (0.5, False),
    "QMATRIX": (0.5, True),
    "QCMATRIX": (1.0, True),
}
_ROUNDING = 1e-14  # of an entry that is summed from parts


class QuadraticSection:
    """One section, whose matrix belongs to the objective or to the row that its heading names."""

    def __init__(self, source: SourceFile, core: Core, section: str, heading: list[str]) -> None:
        row = " ".join(heading) or (None if section == "QCMATRIX" else core.objective)
        if row is None or row not in core.kinds:
            raise source.damaged(f"{section} needs a row of the ROWS section, found {quoted(row or '')}")
        if row in core.products:
            raise source.damaged(f"row {quoted(row)} has a second quadratic section")
        if section == "QCMATRIX" and row == core.objective:
            raise source.refused("QCMATRIX on the objective is not supported: use QMATRIX")
        self._source = source
        self._core = core
        self._section = section
        self._products = core.products[row] = {}
        self._entries: dict[tuple[str, str], tuple[float, int]] = {}  # the value and its line

    def read(self, fields: list[str]) -> None:
        source = self._source
        source.expect(fields, (3, 5), "two columns and a value")
        first = fields[0]
        for second, word in zip(fields[1::2], fields[2::2], strict=True):
            for column in (first, second):
                if column not in self._core.columns:
                    raise source.damaged(f"unknown column {quoted(column)}")
            earlier, _ = self._entries.get((first, second), (0.0, 0))
            if earlier and self._section == "QMATRIX":  # elsewhere HiGHS and SCIP sum an entry's parts
                raise source.damaged(f"a second entry for {quoted(first)} and {quoted(second)}")
            self._entries[first, second] = earlier + source.finite(word), source.line

    def finish(self) -> None:
        factor, whole = SECTIONS[self._section]
        for (first, second), (value, line) in self._entries.items():
            mirror, _ = self._entries.get((second, first), (0.0, line))
            if whole and not math.isclose(mirror, value, rel_tol=_ROUNDING):
                raise self._source.damaged(
                    f"{self._section} is not symmetric: the entry for {quoted(first)} and {quoted(second)} "
                    f"is {value!r}, but its mirror image is {mirror!r}",
                    line,
                )
            if not whole and first != second:
                value += mirror
            if value and (second, first) not in self._products:
                self._products[first, second] = factor * value * (1 if first == second else 2)

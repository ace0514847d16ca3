"""What an MPS file says, as plain data. SMPS puts arrays, with a number for each scenario, in its tables."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

INFINITE = 1e20  # from here up, a bound or a right-hand side stands for infinity


class SpecialSet(NamedTuple):
    name: str
    order: int
    weights: dict[str, float]  # by column


@dataclass
class Core:
    name: str = ""
    maximize: bool = False
    objective: str | None = None  # its row
    kinds: dict[str, str] = field(default_factory=dict)  # N, L, G or E by row, in the file's order
    columns: dict[str, bool] = field(default_factory=dict)  # whether each is integer, in the file's order
    matrix: dict[str, dict[str, Any]] = field(default_factory=dict)  # by row, then by column
    rhs: dict[str, Any] = field(default_factory=dict)
    ranges: dict[str, Any] = field(default_factory=dict)
    lo: dict[str, Any] = field(default_factory=dict)  # by column; 0 if absent
    hi: dict[str, Any] = field(default_factory=dict)  # by column; infinite if absent
    semicontinuous: set[str] = field(default_factory=set)
    products: dict[str, dict[tuple[str, str], float]] = field(default_factory=dict)  # weights, by row
    sets: list[SpecialSet] = field(default_factory=list)
    vectors: dict[str, str] = field(default_factory=dict)  # the names of the RHS and RANGES vectors
    bound_types: dict[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)  # by vector and column

    def __contains__(self, name: object) -> bool:
        """Tell whether a row or a column has this name."""
        return name in self.kinds or name in self.columns


def extended(value: float) -> float:
    """Return a bound or a right-hand side, with the format's stand-ins for infinity made infinite."""
    return value if abs(value) < INFINITE else value * float("inf")

"""Columns with arithmetic, on which an operation's `derivative` rule is run."""

from dataclasses import dataclass
from typing import Protocol


class Builder(Protocol):
    def sum(self, parts: list[tuple[float, int]], constant: float = 0.0) -> int: ...
    def power(self, a: int, c: float) -> int: ...
    def quotient(self, a: int, b: int) -> int: ...


@dataclass(frozen=True)
class Symbol:
    """`weight * column`."""

    builder: Builder
    weight: float
    base: int

    @property
    def column(self) -> int:
        return self.builder.sum([(self.weight, self.base)])

    def __add__(self, other: "Symbol | float") -> "Symbol":
        parts = [(x.weight, x.base) for x in (self, other) if isinstance(x, Symbol)]
        return Symbol(self.builder, 1.0, self.builder.sum(parts, 0.0 if isinstance(other, Symbol) else other))

    def __rmul__(self, factor: float) -> "Symbol":
        return Symbol(self.builder, factor * self.weight, self.base)

    def __truediv__(self, other: "Symbol") -> "Symbol":
        return Symbol(self.builder, 1.0, self.builder.quotient(self.column, other.column))

    def __pow__(self, exponent: float) -> "Symbol":
        return Symbol(self.builder, 1.0, self.builder.power(self.column, float(exponent)))

    def __neg__(self) -> "Symbol":
        return -1.0 * self

    def __sub__(self, number: float) -> "Symbol":
        return self + -number

    def __rsub__(self, number: float) -> "Symbol":
        return -self + number

    __radd__ = __add__

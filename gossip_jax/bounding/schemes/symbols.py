"""Columns of a tape with arithmetic, so that an operation's `derivative` can be run to write more columns.

An interval rule is exact only where each operand appears once. Products and quotients of one column are
therefore gathered into a single power of it.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from gossip_jax.operations import ABS, FUNCTIONS, PRODUCT, QUOTIENT, RAMP, power
from gossip_jax.operations.record import Interval, Operation


class GrowingTape(Protocol):
    """The tape that symbols write to. Columns are known by their numbers."""

    def sum(self, parts: list[tuple[Any, int]], constant: float = 0.0) -> int: ...
    def term(self, op: Operation, *args: int, param: tuple[float, ...] = ()) -> int: ...
    def as_power(self, column: int) -> tuple[int, float]: ...


@dataclass(frozen=True)
class Symbol:
    """The quantity `weight * base + shift`, where `base` is a column.

    A symbol equals only itself. A rule's `where(x == 0, limit, formula)` thus gives the formula, whose
    enclosure holds its limits too.
    """

    columns: GrowingTape
    base: int
    weight: float = 1.0
    shift: float = 0.0

    def column(self) -> int:
        """Return a column that holds the whole quantity."""
        return self.columns.sum([(self.weight, self.base)], self.shift)

    def factors(self) -> tuple[float, int]:
        """Return the quantity as a number times a column."""
        return (1.0, self.column()) if self.shift else (self.weight, self.base)

    def __add__(self, other: "Symbol | float") -> "Symbol":
        if isinstance(other, Symbol):
            return Symbol(self.columns, self.columns.sum([self.factors(), other.factors()]))
        return replace(self, shift=self.shift + other)

    def __mul__(self, other: "Symbol | float") -> "Symbol":
        if not isinstance(other, Symbol):
            return replace(self, weight=self.weight * other, shift=self.shift * other)
        if self.base == other.base and self.weight * other.shift == -other.weight * self.shift:
            square = Symbol(self.columns, self.base) ** 2  # as in (1 - x) * (1 + x)
            return square * (self.weight * other.weight) + self.shift * other.shift
        weight, column = other.factors()
        return self._times_power(column, 1) * weight

    def __truediv__(self, other: "Symbol") -> "Symbol":
        return self._times_power(other.column(), -1)

    def _times_power(self, other: int, sign: int) -> "Symbol":
        """Multiply by a column if `sign` is 1, and divide by it if `sign` is -1."""
        weight, own = self.factors()
        base, exponent = self.columns.as_power(own)
        other_base, other_exponent = self.columns.as_power(other)
        total = Fraction(exponent) + sign * Fraction(other_exponent)
        if base == other_base and total and total == float(total):  # a rounded exponent would prove nothing
            return Symbol(self.columns, base) ** float(total) * weight
        return Symbol(self.columns, self.columns.term(PRODUCT if sign > 0 else QUOTIENT, own, other), weight)

    def __pow__(self, exponent: float) -> "Symbol":
        if exponent == 1:
            return self
        return Symbol(self.columns, self.columns.term(power(exponent), self.column(), param=(exponent,)))

    def __rtruediv__(self, number: float) -> "Symbol":
        return self**-1 * number

    def __neg__(self) -> "Symbol":
        return self * -1.0

    def __sub__(self, other: "Symbol | float") -> "Symbol":
        return self + -other

    def __rsub__(self, number: float) -> "Symbol":
        return -self + number

    __radd__ = __add__
    __rmul__ = __mul__


def _apply(op: Operation, x: Symbol) -> Symbol:
    return Symbol(x.columns, x.columns.term(op, x.column()))


# The first and second derivatives of |x|. A range that holds the kink gets every slope and curvature of it.
_SIGN = replace(
    ABS,
    name="sign",
    value=lambda xp, x, param: xp.sign(x[0]),
    derivative=lambda xp, x, w, param: (xp.kink(x[0]),),
    interval=lambda xp, r, param: Interval(
        xp.where(r[0].lo > 0, 1.0, -1.0), xp.where(r[0].hi < 0, -1.0, 1.0)
    ),
)
_KINK = replace(
    ABS,
    name="kink",
    value=lambda xp, x, param: 0 * x[0],
    interval=lambda xp, r, param: Interval(
        xp.zeros_like(r[0].lo), xp.where((r[0].lo > 0) | (r[0].hi < 0), 0.0, np.inf)
    ),
)

# The `xp` under which a `derivative` runs on symbols.
SYMBOLIC: Any = SimpleNamespace(
    **{op.name: partial(_apply, op) for op in (*FUNCTIONS.values(), _SIGN, _KINK)},
    sqrt=lambda x: x**0.5,
    maximum=lambda x, number: _apply(RAMP, x - number) + number,
    where=lambda condition, a, b: a if condition else b,
    zeros_like=lambda x: 0.0 * x,  # not a plain number, which would be trusted across a jump
)

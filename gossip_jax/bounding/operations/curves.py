"""Templates for functions of one operand, by curvature. They derive every supporting line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.bounding.operations.planes import compose
from gossip_jax.bounding.operations.record import (
    Array,
    Estimator,
    Interval,
    Namespace,
    Operation,
    Plane,
    Relaxed,
)
from gossip_jax.bounding.operations.sets import meet, positive
from gossip_jax.bounding.rounding import HUGE, LIBRARY, TINY, at_least, at_most, or_else, up

FLAT = 1e-290  # a smaller slope may have lost its digits to underflow


class Line(NamedTuple):
    """`side * f(x) >= slope * x + intercept` over a range. No line holds unless both numbers are finite."""

    side: Array  # 1 below the graph, -1 above it
    slope: Array
    intercept: Array


def checked_line(xp: Namespace, side: Array, slope: Array, intercept: Array, valid: Array = True) -> Line:
    """The line, with a zero slope and an intercept of -inf where it does not hold."""
    valid = valid & (xp.abs(slope) <= HUGE) & (xp.abs(intercept) <= HUGE)
    return Line(side, xp.where(valid, slope, 0.0), xp.where(valid, intercept, -np.inf))


def finite_ends(xp: Namespace, a: Interval) -> Interval:
    """The ends of `a`, with a nearby point standing in for an infinite one."""
    return Interval(
        xp.where(a.lo >= -HUGE, a.lo, 2 * xp.minimum(a.hi, 0.0) - 1),
        xp.where(a.hi <= HUGE, a.hi, 2 * xp.maximum(a.lo, 0.0) + 1),
    )


def unstack(xp: Namespace, line: Line) -> list[Line]:
    return [Line(*row) for row in zip(*xp.broadcast_arrays(*line), strict=True)]


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A differentiable function f(x; c), where c is the operation's parameter if it has one."""

    value: Callable[..., Array]  # (xp, x, c) -> f(x), or its limit at the edge of the domain
    slope: Callable[..., Array]  # (xp, x, f(x), c) -> f'(x)
    interval: Callable[..., Interval]  # (xp, range, c) -> outward-rounded range of f
    reverse: Callable[..., Interval] | None = None  # (xp, range, range of f, c); by default from the lines
    defined: Callable[..., Array] | None = None  # (x) -> whether x is in the domain
    nonnegative: bool = False  # the domain lies in x >= 0
    unit: float = 1.0  # the length over which a slope's rounding error acts near x = 0

    def domain(self, xp: Namespace, a: Interval) -> Interval:
        return Interval(xp.where(a.lo > 0, a.lo, 0.0), a.hi) if self.nonnegative else a

    def through(self, xp: Namespace, x: Array, y: Array, slope: Array) -> Array:
        """The intercept of the line through (x, y), lowered to cover the errors of y and of a derivative."""
        return y - slope * x - (LIBRARY * (xp.abs(y) + xp.abs(slope) * (xp.abs(x) + self.unit)) + TINY)

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        """The lines that touch at both ends of `a` and near `points`."""
        raise NotImplementedError

    def line_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> Line:
        """The line that supports the convex envelope of side * f where that is least within `between`."""
        raise NotImplementedError

    def _cut_by_lines(self, xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
        """One interval Newton step from each end, along each line."""
        a = cut = self.domain(xp, a)
        for side, slope, intercept in self.lines(xp, a, None, c):
            room = up(xp, xp.where(side > 0, w.hi, -w.lo) - intercept)
            limit = up(xp, room / xp.abs(slope))
            allowed = Interval(xp.where(slope < 0, -limit, -np.inf), xp.where(slope > 0, limit, np.inf))
            cut = meet(xp, cut, allowed)
        return cut

    def operation(self, name: str) -> Operation:
        def first(param: Array) -> Array:
            return None if param is None or len(param) == 0 else param[0]

        def value(xp: Namespace, x: Sequence[Array], param: Array) -> Array:
            y = self.value(xp, x[0], first(param))
            return y if self.defined is None else xp.where(self.defined(x[0]), y, np.nan)

        def gradient(xp: Namespace, x: Sequence[Array], param: Array) -> tuple[Array, ...]:
            return (self.slope(xp, x[0], self.value(xp, x[0], first(param)), first(param)),)

        def reverse(xp: Namespace, r: Sequence[Interval], w: Interval, param: Array) -> tuple[Interval, ...]:
            return ((self.reverse or self._cut_by_lines)(xp, r[0], w, first(param)),)

        def estimators(
            xp: Namespace, r: Sequence[Interval], w: Interval, points: Any, param: Array
        ) -> list[Estimator]:
            lines = self.lines(xp, self.domain(xp, r[0]), points[0], first(param))
            return [Estimator((s,), xp.broadcast_to(-side, s.shape), -b) for side, s, b in lines]

        def plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
            lo, hi, cv, cc = operands[0]
            if self.nonnegative:  # as in the interval rule, so that XLA shares the values at the ends
                lo, hi = positive(xp, lo), positive(xp, hi)
            line = self.line_at(xp, Interval(lo, hi), Interval(cv, cc), side, first(param))
            return compose(xp, (line.slope,), line.intercept, operands)

        return Operation(
            name,
            1,
            value=value,
            gradient=gradient,
            interval=lambda xp, r, param: self.interval(xp, r[0], first(param)),
            reverse=reverse,
            estimators=estimators,
            curved=True,
            plane=plane,
        )


@dataclass(frozen=True, kw_only=True)
class Bowed(Curve):
    """Convex or concave over the whole range: tangents on one side, the secant on the other."""

    side: float | Callable[..., Array]  # 1 convex, -1 concave; or (xp, range) -> either, NaN across a pole
    vertex: float | None  # where side * f is least; None if that is as far from zero as possible
    # (xp, range, c, steepness) -> the points whose slopes stay within about that factor of ordinary ones
    gentle: Callable[..., Interval] | None = None

    def _side(self, xp: Namespace, a: Interval) -> tuple[Array, Array]:
        if not callable(self.side):
            return self.side, True
        side = self.side(xp, a)
        return or_else(xp, side, 1.0), side == side

    def tangent(self, xp: Namespace, a: Interval, x: Array, c: Array) -> Line:
        side, valid = self._side(xp, a)
        y = self.value(xp, x, c)
        slope = side * self.slope(xp, x, y, c)
        intercept = self.through(xp, x, side * y, slope)
        return Line(side, slope, xp.where(valid & (xp.abs(slope) > FLAT), intercept, -np.inf))

    def secant(self, xp: Namespace, a: Interval, c: Array) -> Line:
        side, valid = self._side(xp, a)
        left, right = (-side * self.value(xp, x, c) for x in a)
        slope = xp.where(a.hi > a.lo, (right - left) / (a.hi - a.lo), 0.0)
        intercept = xp.minimum(self.through(xp, a.lo, left, slope), self.through(xp, a.hi, right, slope))
        return Line(-side, slope, xp.where(valid, intercept, -np.inf))

    def _place(self, xp: Namespace, a: Interval, x: Array, c: Array, steepness: float) -> Array:
        lo, hi = a if self.gentle is None else self.gentle(xp, a, c, steepness)
        return at_most(xp, at_least(xp, x, lo), hi)

    def line_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> Line:
        if self.side == -side:
            return self.secant(xp, a, c)
        vertex = xp.where(a.lo >= 0, np.inf, -np.inf) if self.vertex is None else self.vertex
        tangent = self.tangent(
            xp, a, self._place(xp, a, at_most(xp, at_least(xp, vertex, between.lo), between.hi), c, 1e24), c
        )
        if self.side == side:
            return tangent
        lines = zip(tangent, self.secant(xp, a, c), strict=True)
        return Line(*(xp.where(tangent.side == side, p, q) for p, q in lines))

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        at = self._place(xp, a, xp.stack(finite_ends(xp, a)), c, 1e4)
        if points is not None:
            at = xp.concatenate([at, self._place(xp, a, points, c, 1e8)])
        tangents, secant = (
            checked_line(xp, *line) for line in (self.tangent(xp, a, at, c), self.secant(xp, a, c))
        )
        return [*unstack(xp, tangents), secant]


def near_zero(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    """`gentle` for a function whose slope is infinite at zero."""
    share = 1 / steepness if c is None else steepness ** (-1 / (1 - xp.minimum(c, 0.0)))
    lo = xp.where(a.lo >= 0, at_least(xp, a.lo, share * xp.minimum(a.hi, 1.0)), a.lo)
    return Interval(lo, xp.where(a.hi <= 0, at_most(xp, a.hi, share * xp.maximum(a.lo, -1.0)), a.hi))

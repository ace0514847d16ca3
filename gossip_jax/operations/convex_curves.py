"""The template for functions of one operand that are convex or concave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossip_jax.operations.curves import FLAT, Curve, Line, checked_line, finite_ends, unstack
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import at_least, at_most, or_else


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

    def shape(self, xp: Namespace, a: Interval) -> tuple[Array, Array, Array, Array]:
        side, valid = self._side(xp, a)
        convex, concave = valid & (side > 0), valid & (side < 0)
        if self.vertex is None:
            after, before = a.hi <= 0, a.lo >= 0
        else:
            after, before = a.lo >= self.vertex, a.hi <= self.vertex
        return convex, concave, convex & after | concave & before, convex & before | concave & after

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

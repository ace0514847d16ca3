"""The template for functions of one operand that are convex or concave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossip_jax.operations.curves import FLAT, Curve, Line, Shape, checked_line, unstack
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import at_least, at_most, or_else
from gossip_jax.operations.sets import chord_slope, finite_ends

# How many times steeper than usual a tangent may be. A steep one is tight, but scales an LP's row badly.
_STEEPNESS_AT_ENDS = 1e4
_STEEPNESS_AT_POINTS = 1e8
_STEEPNESS_OF_PLANES = 1e24  # McCormick's planes are only evaluated


@dataclass(frozen=True, kw_only=True)
class ConvexOrConcave(Curve):
    """Convex or concave over the whole range: tangents lie on one side, and the secant on the other."""

    side: float | Callable[..., Array]  # 1 convex, -1 concave; or (xp, range) -> either, NaN across a pole
    vertex: float | None  # where side * f is least; None if that is as far from zero as possible
    # (xp, range, c, steepness) -> the points whose slopes stay within about that factor of ordinary ones
    tangent_range: Callable[..., Interval] = lambda xp, a, c, steepness: a

    def _side(self, xp: Namespace, a: Interval) -> tuple[Array, Array]:
        """Return the side, and whether the range has one."""
        if not callable(self.side):
            return self.side, True
        side = self.side(xp, a)
        return or_else(xp, side, 1.0), side == side

    def shape(self, xp: Namespace, a: Interval) -> Shape:
        side, valid = self._side(xp, a)
        convex, concave = valid & (side > 0), valid & (side < 0)
        if self.vertex is None:
            after, before = a.hi <= 0, a.lo >= 0
        else:
            after, before = a.lo >= self.vertex, a.hi <= self.vertex
        return convex, concave, convex & after | concave & before, convex & before | concave & after

    def _tangent(self, xp: Namespace, a: Interval, x: Array, c: Array) -> Line:
        side, valid = self._side(xp, a)
        y = self.value(xp, x, c)
        slope = side * self.slope(xp, x, y, c)
        intercept = self.intercept(xp, x, side * y, slope)
        return Line(side, slope, xp.where(valid & (xp.abs(slope) > FLAT), intercept, -np.inf))

    def _secant(self, xp: Namespace, a: Interval, c: Array) -> Line:
        side, valid = self._side(xp, a)
        left, right = (-side * self.value(xp, x, c) for x in a)
        slope = chord_slope(xp, a, left, right)
        intercept = xp.minimum(self.intercept(xp, a.lo, left, slope), self.intercept(xp, a.hi, right, slope))
        return Line(-side, slope, xp.where(valid, intercept, -np.inf))

    def _place(self, xp: Namespace, a: Interval, x: Array, c: Array, steepness: float) -> Array:
        lo, hi = self.tangent_range(xp, a, c, steepness)
        return at_most(xp, at_least(xp, x, lo), hi)

    def lines_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> list[Line]:
        if self.side == -side:
            return [self._secant(xp, a, c)]
        vertex = xp.where(a.lo >= 0, np.inf, -np.inf) if self.vertex is None else self.vertex
        lowest = at_most(xp, at_least(xp, vertex, between.lo), between.hi)
        tangent = self._tangent(xp, a, self._place(xp, a, lowest, c, _STEEPNESS_OF_PLANES), c)
        if self.side == side:
            return [tangent]
        fields = zip(tangent, self._secant(xp, a, c), strict=True)
        return [Line(*(xp.where(tangent.side == side, p, q) for p, q in fields))]

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        at = self._place(xp, a, xp.stack(finite_ends(xp, a)), c, _STEEPNESS_AT_ENDS)
        if points is not None:
            at = xp.concatenate([at, self._place(xp, a, points, c, _STEEPNESS_AT_POINTS)])
        tangents = checked_line(xp, *self._tangent(xp, a, at, c))
        return [*unstack(xp, tangents), checked_line(xp, *self._secant(xp, a, c))]


def away_from_zero(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    """Return the `tangent_range` of a function whose slope is infinite at zero."""
    share = 1 / steepness if c is None else steepness ** (-1 / (1 - xp.minimum(c, 0.0)))
    lo = xp.where(a.lo >= 0, at_least(xp, a.lo, share * xp.minimum(a.hi, 1.0)), a.lo)
    return Interval(lo, xp.where(a.hi <= 0, at_most(xp, a.hi, share * xp.maximum(a.lo, -1.0)), a.hi))

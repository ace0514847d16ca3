"""The template for functions of one operand that are convex on one arc and concave beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.operations.curves import FLAT, Curve, Line, Shape, checked_line, unstack
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE, or_else
from gossip_jax.operations.sets import chord_slope, clip, finite_ends, positive

FARTHEST = 1e15  # stands in for an infinite end in the search for a contact point
_NEWTON_STEPS = 3  # more would place that point better, in longer code
_TRUST = 0.4  # the share by which that search may move its first guess


class Arc(NamedTuple):
    """The stretch on which side * f is convex and its convex envelope over a range may touch it."""

    convex: Interval  # between the inflection points; it need not meet the range
    contact: Interval  # roughly where the tangents through the range's ends touch; inside `convex`
    valid: Array = True


@dataclass(frozen=True, kw_only=True)
class Inflected(Curve):
    """Convex on one arc and concave beside it: the envelope of Liberti and Pantelides, for any such function.

    A tangent on the arc is lowered until it clears both ends of the range, so an inexact contact point costs
    tightness and never validity.
    """

    arc: Callable[..., Arc]  # (xp, range, x, side, c) -> the arc that supports the envelope of side * f at x
    curvature_sign: Callable[..., Array]  # (xp, x) -> a number with the sign of f''(x)
    # (xp, range, side) -> where side * f is least; by default f is increasing
    lowest: Callable[..., Array] = lambda xp, a, side: a.lo if side > 0 else a.hi
    known_shape: Callable[..., Shape] | None = None  # (xp, range); by default f rises and bends once
    flat: float = FLAT  # the sign of a smaller slope cannot be trusted

    def shape(self, xp: Namespace, a: Interval) -> Shape:
        if self.known_shape is not None:
            return self.known_shape(xp, a)
        left, right = self.curvature_sign(xp, a.lo), self.curvature_sign(xp, a.hi)
        return (left >= 0) & (right >= 0), (left <= 0) & (right <= 0), True, False

    def support(self, xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Line:
        """Return the line that supports the convex envelope of side * f at x."""

        def graph(x: Array) -> tuple[Array, Array]:
            y = self.value(xp, x, c)
            return side * y, side * self.slope(xp, x, y, c)

        convex, contact, valid = self.arc(xp, a, x, side, c)
        x = clip(xp, clip(xp, x, contact), a)
        left, left_slope = graph(a.lo)
        right, right_slope = graph(a.hi)
        y, tangent = graph(x)
        chord = chord_slope(xp, a, left, right)
        before, after = a.lo < convex.lo, a.hi > convex.hi  # the ends that lie off the arc
        straight = (a.hi <= convex.lo) | (a.lo >= convex.hi)  # where the envelope is the chord
        straight |= before & ~after & (chord >= right_slope) & (a.hi <= HUGE)
        straight |= after & ~before & (chord <= left_slope) & (a.lo >= -HUGE)
        slope = xp.where(straight, chord, tangent)
        intercept = xp.minimum(
            xp.where(before | straight, self.intercept(xp, a.lo, left, slope), np.inf),
            xp.where(after | straight, self.intercept(xp, a.hi, right, slope), np.inf),
        )
        intercept = xp.minimum(intercept, xp.where(straight, np.inf, self.intercept(xp, x, y, slope)))
        return checked_line(xp, side, slope, intercept, valid & (straight | (xp.abs(slope) > self.flat)))

    def lines_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> list[Line]:
        return [self.support(xp, a, clip(xp, self.lowest(xp, a, side), between), side, c)]

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        lo, hi = finite_ends(xp, a)
        one = xp.ones_like(lo)
        at = xp.stack([lo, hi, lo, hi])
        side = xp.stack([one, one, -one, -one])
        if points is not None:
            points = clip(xp, points, a)
            at = xp.concatenate([at, points])
            side = xp.concatenate([side, xp.where(self.curvature_sign(xp, points) >= 0, 1.0, -1.0)])
        return unstack(xp, self.support(xp, a, at, side, c))


def single_arc(xp: Namespace, inflection: float, rightwards: Array, reach: Array) -> Arc:
    """Return the arc on one side of the only inflection point, with the contact point `reach` beyond it."""

    def beyond(offset: Array) -> Interval:
        lo = xp.where(rightwards, inflection + offset, -np.inf)
        return Interval(lo, xp.where(rightwards, np.inf, inflection - offset))

    return Arc(beyond(0.0), beyond(reach))


def contact_distance(xp: Namespace, gap: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """Find by Newton's method how far from an inflection point the tangent touches that meets an end.

    `gap(t)` is the tangent's miss and its derivative. Steps stay near `guess`, since both vanish together.
    """
    t = guess
    for _ in range(_NEWTON_STEPS):
        miss, rate = gap(t)
        t = xp.minimum(
            xp.maximum(or_else(xp, t - miss / rate, t), (1 - _TRUST) * guess), (1 + _TRUST) * guess
        )
    return t


def odd_curve(
    value: Callable[..., Array],
    slope: Callable[..., Array],
    second: Callable[..., Array],
    guess: Callable[[Namespace, Array], Array],
    steepening: bool,
    **fields: Any,
) -> Inflected:
    """Describe a rising odd function that bends only at 0: it is convex for x > 0 if `steepening`.

    `guess(xp, d)` is a fit, within `_TRUST`, of where the tangent through the graph at -d touches.
    """

    def arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
        rightwards = side > 0 if steepening else side < 0
        distance = xp.minimum(positive(xp, xp.where(rightwards, -a.lo, a.hi)), FARTHEST)
        height = value(xp, distance, c)

        def gap(t: Array) -> tuple[Array, Array]:
            y = value(xp, t, c)
            return slope(xp, t, y, c) * (t + distance) - (y + height), second(xp, t, y, c) * (t + distance)

        return single_arc(xp, 0.0, rightwards, contact_distance(xp, gap, guess(xp, distance)))

    fields |= {"value": value, "slope": slope, "second": second}
    return Inflected(arc=arc, curvature_sign=lambda xp, x: x if steepening else -x, **fields)

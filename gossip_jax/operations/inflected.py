"""The template for functions of one operand that are convex on one arc and concave beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.operations.curves import FLAT, Curve, Line, checked_line, finite_ends, unstack
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE, or_else
from gossip_jax.operations.sets import clip, positive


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
    bend: Callable[..., Array]  # (xp, x) -> a number with the sign of f''(x)
    # (xp, range, side) -> where side * f is least; by default f is increasing
    lowest: Callable[..., Array] = lambda xp, a, side: a.lo if side > 0 else a.hi
    # (xp, range) -> whether f is convex, concave, rising and falling; by default it rises and bends once
    outline: Callable[..., tuple[Array, Array, Array, Array]] | None = None
    flat: float = FLAT  # the sign of a smaller slope cannot be trusted

    def shape(self, xp: Namespace, a: Interval) -> tuple[Array, Array, Array, Array]:
        if self.outline is not None:
            return self.outline(xp, a)
        left, right = self.bend(xp, a.lo), self.bend(xp, a.hi)
        return (left >= 0) & (right >= 0), (left <= 0) & (right <= 0), True, False

    def support(self, xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Line:
        """The line that supports the convex envelope of side * f at x."""

        def graph(x: Array) -> tuple[Array, Array]:
            y = self.value(xp, x, c)
            return side * y, side * self.slope(xp, x, y, c)

        convex, contact, valid = self.arc(xp, a, x, side, c)
        x = clip(xp, clip(xp, x, contact), a)
        (left, left_slope), (right, right_slope), (y, tangent) = graph(a.lo), graph(a.hi), graph(x)
        chord = xp.where(a.hi > a.lo, (right - left) / (a.hi - a.lo), 0.0)
        before, after = a.lo < convex.lo, a.hi > convex.hi  # the ends that lie off the arc
        straight = (a.hi <= convex.lo) | (a.lo >= convex.hi)
        straight |= before & ~after & (chord >= right_slope) & (a.hi <= HUGE)
        straight |= after & ~before & (chord <= left_slope) & (a.lo >= -HUGE)
        slope = xp.where(straight, chord, tangent)
        intercept = xp.minimum(
            xp.where(before | straight, self.through(xp, a.lo, left, slope), np.inf),
            xp.where(after | straight, self.through(xp, a.hi, right, slope), np.inf),
        )
        intercept = xp.minimum(intercept, xp.where(straight, np.inf, self.through(xp, x, y, slope)))
        return checked_line(xp, side, slope, intercept, valid & (straight | (xp.abs(slope) > self.flat)))

    def line_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> Line:
        return self.support(xp, a, clip(xp, self.lowest(xp, a, side), between), side, c)

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        lo, hi = finite_ends(xp, a)
        one = xp.ones_like(lo)
        at, side = xp.stack([lo, hi, lo, hi]), xp.stack([one, one, -one, -one])
        if points is not None:
            points = clip(xp, points, a)
            at = xp.concatenate([at, points])
            side = xp.concatenate([side, xp.where(self.bend(xp, points) >= 0, 1.0, -1.0)])
        return unstack(xp, self.support(xp, a, at, side, c))


def single_arc(xp: Namespace, inflection: float, rightwards: Array, reach: Array) -> Arc:
    """The arc on one side of the only inflection point, with the contact point `reach` beyond it."""

    def beyond(offset: Array) -> Interval:
        lo = xp.where(rightwards, inflection + offset, -np.inf)
        return Interval(lo, xp.where(rightwards, np.inf, inflection - offset))

    return Arc(beyond(0.0), beyond(reach))


def contact_distance(xp: Namespace, gap: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """Newton's method for the distance from an inflection point at which a tangent meets a given end.

    `gap(t)` is the tangent's miss and its derivative. Steps stay near `guess`, since both vanish together.
    """
    t = guess
    for _ in range(3):
        miss, rate = gap(t)
        t = xp.minimum(xp.maximum(or_else(xp, t - miss / rate, t), 0.6 * guess), 1.4 * guess)
    return t


def odd_curve(
    value: Callable[..., Array],
    slope: Callable[..., Array],
    second: Callable[..., Array],
    guess: Callable[[Namespace, Array], Array],
    steepening: bool,
    **fields: Any,
) -> Inflected:
    """A rising odd function that bends only at 0: it is convex for x > 0 if `steepening`, else concave.

    `guess(xp, d)` is within 40% of where the tangent that passes through the graph at -d touches it.
    """

    def arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
        rightwards = side > 0 if steepening else side < 0
        distance = xp.minimum(positive(xp, xp.where(rightwards, -a.lo, a.hi)), 1e15)
        height = value(xp, distance, c)

        def gap(t: Array) -> tuple[Array, Array]:
            y = value(xp, t, c)
            return slope(xp, t, y, c) * (t + distance) - (y + height), second(xp, t, y, c) * (t + distance)

        return single_arc(xp, 0.0, rightwards, contact_distance(xp, gap, guess(xp, distance)))

    return Inflected(
        value=value, slope=slope, second=second, arc=arc, bend=lambda xp, x: x if steepening else -x, **fields
    )

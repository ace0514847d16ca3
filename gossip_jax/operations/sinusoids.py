"""sin and cos."""

import math
from collections.abc import Callable
from functools import partial

from gossip_jax.operations.inflected import Arc, Inflected, contact_distance
from gossip_jax.operations.record import Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import LIBRARY
from gossip_jax.operations.sets import outward, positive

PERIOD = 2 * math.pi
QUARTER = math.pi / 2
RESOLVED = 1e6  # beyond this, multiples of the period are too inexact to place the troughs
_FLAT = 1e-8  # troughs are placed only to about 1e-9, so the sign of a smaller slope proves nothing


def _troughs(xp: Namespace, a: Interval, phase: Array) -> tuple[Array, Array]:
    """Return the first point phase + k * PERIOD not below the range, and the last one not above it."""
    first = phase + PERIOD * xp.ceil((a.lo - phase) / PERIOD)
    return first, phase + PERIOD * xp.floor((a.hi - phase) / PERIOD)


def resolved(a: Interval) -> Array:
    return (a.lo >= -RESOLVED) & (a.hi <= RESOLVED)


def _contact_distance(xp: Namespace, distance: Array) -> Array:
    """Find how far past an inflection point the tangent touches that meets an end `distance` before it."""
    height = xp.sin(distance)

    def gap(t: Array) -> tuple[Array, Array]:
        y = xp.sin(t)
        return xp.cos(t) * (t + distance) - (y + height), -y * (t + distance)

    guess = xp.minimum(0.48 * distance, 1.5)  # the root is distance / 2 near 0, and never passes pi / 2
    return xp.minimum(contact_distance(xp, gap, guess), QUARTER)


def _signs(xp: Namespace, f: Callable[[Array], Array], a: Interval) -> tuple[Array, Array]:
    """Tell whether a sinusoid is nowhere negative, and nowhere positive, over a range."""
    samples = xp.stack([f(a.lo), f(0.5 * (a.lo + a.hi)), f(a.hi)])
    short = a.hi - a.lo <= math.pi
    return short & (samples >= 0).all(axis=0), short & (samples <= 0).all(axis=0)


def _sinusoid(name: str, derivative: str, sign: float, trough: float) -> Operation:
    """Return the record of the function that is least at `trough` and has the slope sign * derivative."""

    def value(xp: Namespace, x: Array, c: Array = None) -> Array:
        return getattr(xp, name)(x)

    def interval(xp: Namespace, a: Interval, c: Array) -> Interval:
        # An extremum misplaced by 1e-9 changes the value by 1e-18, far less than the pad.
        def holds(phase: float) -> Array:
            return (_troughs(xp, a, phase)[0] <= a.hi) & (a.lo < a.hi) | ~resolved(a) & (a.lo != a.hi)

        left, right = value(xp, a.lo), value(xp, a.hi)
        nonnegative = (a.lo >= 0) & (a.hi <= 1)
        nonpositive = (a.lo >= -1) & (a.hi <= 0) if name == "sin" else False
        w = outward(xp, xp.minimum(left, right), xp.maximum(left, right), LIBRARY, nonnegative, nonpositive)
        lo = xp.where(holds(trough), -1.0, xp.maximum(w.lo, -1.0))
        return Interval(lo, xp.where(holds(trough + math.pi), 1.0, xp.minimum(w.hi, 1.0)))

    def arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
        # The envelope leaves the first trough in the range leftwards and the last one rightwards, and is flat
        # between them. With no trough in the range, it can only touch the arc nearest to an end.
        first, last = _troughs(xp, a, xp.where(side > 0, trough, trough + math.pi))
        leftwards = xp.where(first <= last, x <= first, first - a.hi < a.lo - last)
        centre = xp.where(leftwards, first, last)
        convex = Interval(centre - QUARTER, centre + QUARTER)
        descending = xp.where(first <= last, x <= centre, leftwards)
        reach = _contact_distance(xp, positive(xp, xp.where(descending, convex.lo - a.lo, a.hi - convex.hi)))
        between = (x > first) & (x < last)
        lo = xp.where(descending, convex.lo + reach, centre)
        hi = xp.where(descending, centre, convex.hi - reach)
        return Arc(convex, Interval(lo, hi), resolved(a) & ~between)

    def lowest(xp: Namespace, a: Interval, side: float) -> Array:
        first, last = _troughs(xp, a, trough if side > 0 else trough + math.pi)
        return xp.where(first <= last, first, xp.where(first - a.hi < a.lo - last, a.hi, a.lo))

    def slope(xp: Namespace, x: Array, y: Array = None, c: Array = None) -> Array:
        return sign * getattr(xp, derivative)(x)

    return Inflected(
        value=value,
        slope=slope,
        second=lambda xp, x, y, c: -y,
        interval=interval,
        arc=arc,
        curvature_sign=lambda xp, x: -value(xp, x),
        lowest=lowest,
        known_shape=lambda xp, a: _signs(xp, lambda x: -value(xp, x), a) + _signs(xp, partial(slope, xp), a),
        flat=_FLAT,
    ).operation(name, names=(name,))


SIN = _sinusoid("sin", "cos", 1.0, trough=-QUARTER)
COS = _sinusoid("cos", "sin", -1.0, trough=math.pi)

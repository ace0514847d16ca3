"""Set operations on intervals."""

from collections.abc import Callable

import numpy as np

from gossip_jax.operations.record import EVERYWHERE, Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE, at_least, at_most, down, up

UNIT = Interval(-1.0, 1.0)


def outward(
    xp: Namespace, lo: Array, hi: Array, pad: Array, nonnegative: Array, nonpositive: Array
) -> Interval:
    """Pad [lo, hi], but not past zero where the true sign is known. This keeps exact zeros exact."""
    floor, ceiling = xp.where(nonnegative, 0.0, -np.inf), xp.where(nonpositive, 0.0, np.inf)
    return Interval(down(xp, lo, pad, floor), up(xp, hi, pad, ceiling))


def rising_image(
    xp: Namespace, f: Callable[[Array], Array], a: Interval, pad: float, within: Interval = EVERYWHERE
) -> Interval:
    """Return the range of a rising function with f(0) = 0 over the part of `a` `within` its domain."""
    lo, hi = (f(x if within is EVERYWHERE else clip(xp, x, within)) for x in a)
    image = outward(xp, lo, hi, pad, a.lo >= 0, a.hi <= 0)
    return image if within is EVERYWHERE else only(xp, image, (a.lo <= within.hi) & (a.hi >= within.lo))


def negate(a: Interval) -> Interval:
    return Interval(-a.hi, -a.lo)


def difference(xp: Namespace, a: Interval, b: Interval) -> Interval:
    return Interval(down(xp, a.lo - b.hi), up(xp, a.hi - b.lo))


def reflect(xp: Namespace, a: Interval, where: Array) -> Interval:
    return Interval(xp.where(where, -a.hi, a.lo), xp.where(where, -a.lo, a.hi))


def meet(xp: Namespace, a: Interval, b: Interval) -> Interval:
    return Interval(xp.maximum(a.lo, b.lo), xp.minimum(a.hi, b.hi))


def only(xp: Namespace, a: Interval, where: Array) -> Interval:
    """Return `a` where the condition holds, and the empty interval elsewhere."""
    return Interval(xp.where(where, a.lo, np.inf), xp.where(where, a.hi, -np.inf))


def hull(xp: Namespace, a: Interval, b: Interval, has_a: Array = True, has_b: Array = True) -> Interval:
    """Return the smallest interval around those of `a` and `b` that are present and not empty."""
    a = only(xp, a, has_a & (a.lo <= a.hi))
    b = only(xp, b, has_b & (b.lo <= b.hi))
    return Interval(at_most(xp, a.lo, b.lo), at_least(xp, a.hi, b.hi))


def positive(xp: Namespace, x: Array) -> Array:
    """Return max(x, 0), but never -0.0, whose reciprocal has the wrong sign."""
    return xp.where(x > 0, x, 0.0)


def magnitude(xp: Namespace, a: Interval) -> Interval:
    """Return the range of |a|."""
    return Interval(positive(xp, at_least(xp, a.lo, -a.hi)), positive(xp, at_least(xp, -a.lo, a.hi)))


def with_magnitude(xp: Namespace, a: Interval, size: Interval) -> Interval:
    """Return the hull of the points of `a` whose absolute value lies in `size`, where size.lo >= 0."""
    lo = xp.where(a.lo > -size.lo, xp.maximum(a.lo, size.lo), xp.maximum(a.lo, -size.hi))
    hi = xp.where(a.hi < size.lo, xp.minimum(a.hi, -size.lo), xp.minimum(a.hi, size.hi))
    return only(xp, Interval(lo, hi), size.lo <= size.hi)


def finite_ends(xp: Namespace, a: Interval) -> Interval:
    """Return the ends of `a`, with a nearby point standing in for an infinite one."""
    lo = xp.where(a.lo >= -HUGE, a.lo, 2 * xp.minimum(a.hi, 0.0) - 1)
    return Interval(lo, xp.where(a.hi <= HUGE, a.hi, 2 * xp.maximum(a.lo, 0.0) + 1))


def chord_slope(xp: Namespace, a: Interval, left: Array, right: Array) -> Array:
    """Return the slope between the values at the two ends of `a`, and 0 if it is a point."""
    return xp.where(a.hi > a.lo, (right - left) / (a.hi - a.lo), 0.0)


def clip(xp: Namespace, x: Array, a: Interval) -> Array:
    return xp.minimum(xp.maximum(x, a.lo), a.hi)

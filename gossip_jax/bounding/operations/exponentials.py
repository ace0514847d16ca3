"""exp, log, x log x, x exp x and tanh."""

import math

import numpy as np

from gossip_jax.bounding.operations.curves import Bowed, near_zero
from gossip_jax.bounding.operations.inflected import Arc, Inflected, contact_distance, single_arc
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.operations.sets import meet, only, outward, positive
from gossip_jax.bounding.rounding import ARITHMETIC, LIBRARY, at_least, at_most, or_else, times

INVERSE_E = math.exp(-1)


def _exp_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    return outward(xp, xp.exp(a.lo), xp.exp(a.hi), LIBRARY, True, False)


def _log_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    lo, hi = (xp.log(positive(xp, x)) for x in a)
    return only(xp, outward(xp, lo, hi, LIBRARY, a.lo >= 1, a.hi <= 1), a.hi > 0)


def _exp_gentle(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    reach = 2 * math.log(steepness)
    return Interval(
        at_least(xp, a.lo, xp.minimum(a.hi, 0.0) - reach), at_most(xp, a.hi, xp.maximum(a.lo, 0.0) + reach)
    )


EXP = Bowed(
    value=lambda xp, x, c: xp.exp(x),
    slope=lambda xp, x, y, c: y,
    interval=_exp_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _log_range(xp, w)),
    side=1.0,
    vertex=-np.inf,
    gentle=_exp_gentle,
).operation("exp")

LOG = Bowed(
    value=lambda xp, x, c: xp.log(x),
    slope=lambda xp, x, y, c: 1 / x,
    interval=_log_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _exp_range(xp, w)),
    defined=lambda x: x > 0,
    nonnegative=True,
    side=-1.0,
    vertex=np.inf,
    gentle=near_zero,
    unit=0.0,
).operation("log")


def _valley(xp: Namespace, a: Interval, left: Array, right: Array, bottom: float) -> tuple[Array, Array]:
    """The range of a function that falls to -1/e at `bottom` and then rises."""
    inside = (a.lo <= bottom) & (a.hi >= bottom)
    return xp.where(inside, -INVERSE_E, xp.minimum(left, right)), xp.maximum(left, right)


def _xlogx(xp: Namespace, x: Array, c: Array = None) -> Array:
    return xp.where(x == 0, 0.0, x * xp.log(x))


def _xlogx_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    left, right = (_xlogx(xp, positive(xp, x)) for x in a)
    lo, hi = _valley(xp, a, left, right, INVERSE_E)
    return only(xp, outward(xp, lo, hi, LIBRARY, (a.lo >= 1) | (a.hi <= 0), a.hi <= 1), a.hi >= 0)


XLOGX = Bowed(
    value=_xlogx,
    slope=lambda xp, x, y, c: xp.log(x) + 1,
    interval=_xlogx_range,
    nonnegative=True,
    side=1.0,
    vertex=INVERSE_E,
    gentle=near_zero,
    unit=0.0,
).operation("xlogx")


def _xexpx(xp: Namespace, x: Array, c: Array = None) -> Array:
    half = xp.exp(0.5 * x)  # exp(x) underflows before the product does
    return xp.where(x == -np.inf, 0.0, (x * half) * half)


def _xexpx_slope(xp: Namespace, x: Array, y: Array, c: Array) -> Array:
    return times(xp, 1 + x, xp.exp(x))


def _xexpx_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    lo, hi = _valley(xp, a, _xexpx(xp, a.lo), _xexpx(xp, a.hi), -1.0)
    return outward(xp, lo, hi, LIBRARY, a.lo >= 0, a.hi <= 0)


def _xexpx_arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
    distance = xp.minimum(positive(xp, xp.where(side > 0, -2 - a.lo, a.hi + 2)), 1e15)
    end = -2 - side * distance
    height = _xexpx(xp, end)

    def gap(t: Array) -> tuple[Array, Array]:
        x = -2 + side * t
        e = xp.exp(x)
        return (1 + x) * e * (x - end) - (x * e - height), side * (2 + x) * e * (x - end)

    # Above the graph, a tangent on the concave arc reaches no end at which the function is positive.
    guess = xp.where(
        side > 0, distance / (2 + distance), 0.5 * distance - 0.4 * xp.log1p(-0.25 * distance**2)
    )
    reach = or_else(xp, contact_distance(xp, gap, guess), np.inf)
    return single_arc(xp, -2.0, side > 0, reach)


XEXPX = Inflected(
    value=_xexpx,
    slope=_xexpx_slope,
    interval=_xexpx_range,
    arc=_xexpx_arc,
    bend=lambda xp, x: x + 2,
    lowest=lambda xp, a, side: (
        -1.0 if side > 0 else xp.where(_xexpx(xp, a.lo) > _xexpx(xp, a.hi), a.lo, a.hi)
    ),
).operation("xexpx")


def _tanh_slope(xp: Namespace, x: Array, y: Array = None, c: Array = None) -> Array:
    e = xp.exp(-2 * xp.abs(x))  # 1 - tanh(x)**2 would cancel
    return 4 * e / ((1 + e) * (1 + e))


def _tanh_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    w = outward(xp, xp.tanh(a.lo), xp.tanh(a.hi), LIBRARY, a.lo >= 0, a.hi <= 0)
    return Interval(xp.maximum(w.lo, -1.0), xp.minimum(w.hi, 1.0))


def _tanh_reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
    lo, hi = (0.5 * xp.log(positive(xp, 1 + y) / positive(xp, 1 - y)) for y in w)
    cut = outward(xp, lo - ARITHMETIC, hi + ARITHMETIC, LIBRARY, w.lo >= 0, w.hi <= 0)
    return only(xp, meet(xp, a, cut), (w.lo <= 1) & (w.hi >= -1))


def _tanh_arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
    distance = xp.minimum(positive(xp, xp.where(side > 0, a.hi, -a.lo)), 1e15)
    height = xp.tanh(distance)

    def gap(t: Array) -> tuple[Array, Array]:
        y = xp.tanh(t)
        rise = (1 - y * y) * (t + distance)
        return rise - (y + height), -2 * y * rise

    guess = 0.5 * xp.log(distance + xp.sqrt(1 + distance * distance))
    return single_arc(xp, 0.0, side < 0, contact_distance(xp, gap, guess))


TANH = Inflected(
    value=lambda xp, x, c: xp.tanh(x),
    slope=_tanh_slope,
    interval=_tanh_range,
    reverse=_tanh_reverse,
    arc=_tanh_arc,
    bend=lambda xp, x: -x,
).operation("tanh")

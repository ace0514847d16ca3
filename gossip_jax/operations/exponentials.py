"""exp, log, x log x and x exp x."""

import math

import numpy as np

from gossip_jax.operations.convex_curves import ConvexOrConcave, away_from_zero
from gossip_jax.operations.inflected import FARTHEST, Arc, Inflected, contact_distance, single_arc
from gossip_jax.operations.record import NONNEGATIVE, Array, Interval, Namespace
from gossip_jax.operations.rounding import LIBRARY, at_least, at_most, or_else, times
from gossip_jax.operations.sets import meet, only, outward, positive

INVERSE_E = math.exp(-1)


def _exp_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    return outward(xp, xp.exp(a.lo), xp.exp(a.hi), LIBRARY, True, False)


def _log_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    lo, hi = (xp.log(positive(xp, x)) for x in a)
    return only(xp, outward(xp, lo, hi, LIBRARY, a.lo >= 1, a.hi <= 1), a.hi > 0)


def _exp_tangent_range(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    reach = 2 * math.log(steepness)
    lo = at_least(xp, a.lo, xp.minimum(a.hi, 0.0) - reach)
    return Interval(lo, at_most(xp, a.hi, xp.maximum(a.lo, 0.0) + reach))


EXP = ConvexOrConcave(
    value=lambda xp, x, c: xp.exp(x),
    slope=lambda xp, x, y, c: y,
    second=lambda xp, x, y, c: y,
    interval=_exp_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _log_range(xp, w)),
    side=1.0,
    vertex=-np.inf,
    tangent_range=_exp_tangent_range,
).operation("exp", names=("exp",))

LOG = ConvexOrConcave(
    value=lambda xp, x, c: xp.log(x),
    slope=lambda xp, x, y, c: 1 / x,
    second=lambda xp, x, y, c: -1 / (x * x),
    interval=_log_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _exp_range(xp, w)),
    within=NONNEGATIVE,
    poles=(0.0,),
    side=-1.0,
    vertex=np.inf,
    tangent_range=away_from_zero,
    unit=0.0,
).operation("log", names=("log",))


def _range_with_minimum(
    xp: Namespace, a: Interval, left: Array, right: Array, bottom: float
) -> tuple[Array, Array]:
    """Return the range of a function that falls to -1/e at `bottom` and then rises."""
    inside = (a.lo <= bottom) & (a.hi >= bottom)
    return xp.where(inside, -INVERSE_E, xp.minimum(left, right)), xp.maximum(left, right)


def _xlogx(xp: Namespace, x: Array, c: Array = None) -> Array:
    return x * xp.log(xp.where(x == 0, 1.0, x))


def _xlogx_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    left, right = (_xlogx(xp, positive(xp, x)) for x in a)
    lo, hi = _range_with_minimum(xp, a, left, right, INVERSE_E)
    return only(xp, outward(xp, lo, hi, LIBRARY, (a.lo >= 1) | (a.hi <= 0), a.hi <= 1), a.hi >= 0)


XLOGX = ConvexOrConcave(
    value=_xlogx,
    slope=lambda xp, x, y, c: xp.log(x) + 1,
    second=lambda xp, x, y, c: 1 / x,
    interval=_xlogx_range,
    within=NONNEGATIVE,
    side=1.0,
    vertex=INVERSE_E,
    tangent_range=away_from_zero,
    unit=0.0,
).operation("xlogx", names=("xlogx",), formula=lambda f, x: x * f.log(x))  # SCIP defines this product at 0


def _xexpx(xp: Namespace, x: Array, c: Array = None) -> Array:
    half = xp.exp(0.5 * x)  # exp(x) underflows before the product does
    return xp.where(x == -np.inf, 0.0, (x * half) * half)


def _xexpx_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    lo, hi = _range_with_minimum(xp, a, _xexpx(xp, a.lo), _xexpx(xp, a.hi), -1.0)
    return outward(xp, lo, hi, LIBRARY, a.lo >= 0, a.hi <= 0)


def _xexpx_arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
    """Return the arc on one side of the inflection point at -2."""
    distance = xp.minimum(positive(xp, xp.where(side > 0, -2 - a.lo, a.hi + 2)), FARTHEST)
    end = -2 - side * distance
    height = _xexpx(xp, end)

    def gap(t: Array) -> tuple[Array, Array]:
        x = -2 + side * t
        e = xp.exp(x)
        return (1 + x) * e * (x - end) - (x * e - height), side * (2 + x) * e * (x - end)

    # Above the graph, a tangent on the concave arc reaches no end at which the function is positive.
    above = 0.5 * distance - 0.4 * xp.log1p(-0.25 * distance**2)
    guess = xp.where(side > 0, distance / (2 + distance), above)
    reach = or_else(xp, contact_distance(xp, gap, guess), np.inf)
    return single_arc(xp, -2.0, side > 0, reach)


XEXPX = Inflected(
    value=_xexpx,
    slope=lambda xp, x, y, c: times(xp, 1 + x, xp.exp(x)),
    second=lambda xp, x, y, c: times(xp, 2 + x, xp.exp(x)),
    interval=_xexpx_range,
    arc=_xexpx_arc,
    curvature_sign=lambda xp, x: x + 2,
    known_shape=lambda xp, a: (a.lo >= -2, a.hi <= -2, a.lo >= -1, a.hi <= -1),
    lowest=lambda xp, a, side: (
        -1.0 if side > 0 else xp.where(_xexpx(xp, a.lo) > _xexpx(xp, a.hi), a.lo, a.hi)
    ),
).operation("xexpx", formula=lambda f, x: x * f.exp(x))

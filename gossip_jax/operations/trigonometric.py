"""tan and the inverse trigonometric functions."""

import math
from dataclasses import replace

import numpy as np

from gossip_jax.operations.curves import Shape
from gossip_jax.operations.inflected import Arc, odd_curve
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import ARITHMETIC, LIBRARY
from gossip_jax.operations.sets import UNIT, clip, meet, only, outward, rising_image
from gossip_jax.operations.sinusoids import COS, QUARTER, SIN, resolved

_RIGHT_ANGLES = Interval(-QUARTER, QUARTER)  # the float lies just inside the pole


def _arcsin_slope(xp: Namespace, x: Array, y: Array = None, c: Array = None) -> Array:
    return 1 / xp.sqrt((1 - x) * (1 + x))


def _arcsin(xp: Namespace, x: Array, c: Array = None) -> Array:
    return xp.arctan2(x, xp.sqrt((1 - x) * (1 + x)))


_ARCSIN = odd_curve(
    value=_arcsin,
    slope=_arcsin_slope,
    second=lambda xp, x, y, c: x * _arcsin_slope(xp, x) ** 3,
    guess=lambda xp, d: d * (0.5 + 0.19 * d**4),
    steepening=True,
    interval=lambda xp, a, c: rising_image(xp, lambda x: _arcsin(xp, x), a, LIBRARY, UNIT),
    reverse=lambda xp, a, w, c: meet(xp, a, SIN.interval(xp, [w], None)),
    within=UNIT,
)
ARCSIN = _ARCSIN.operation(
    "arcsin", names=("arcsin", "asin"), relation=lambda f, x, w, param: (0.0, f.sin(w) - x, 0.0)
)


def _arccos(xp: Namespace, x: Array, c: Array = None) -> Array:
    return xp.arctan2(xp.sqrt((1 - x) * (1 + x)), x)


def _arccos_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    hi, lo = (_arccos(xp, clip(xp, x, UNIT)) for x in a)
    return only(xp, outward(xp, lo, hi, LIBRARY, True, a.lo >= 1), (a.lo <= 1) & (a.hi >= -1))


ARCCOS = replace(  # a constant less the arcsine, so the sides change places
    _ARCSIN,
    value=_arccos,
    slope=lambda xp, x, y, c: -_arcsin_slope(xp, x),
    second=lambda xp, x, y, c: -_ARCSIN.second(xp, x, y, c),
    interval=_arccos_range,
    reverse=lambda xp, a, w, c: meet(xp, a, COS.interval(xp, [w], None)),
    arc=lambda xp, a, x, side, c: _ARCSIN.arc(xp, a, x, -side, c),
    curvature_sign=lambda xp, x: -x,
    lowest=lambda xp, a, side: a.hi if side > 0 else a.lo,
    known_shape=lambda xp, a: (a.hi <= 0, a.lo >= 0, False, True),
).operation("arccos", names=("arccos", "acos"), relation=lambda f, x, w, param: (0.0, f.cos(w) - x, 0.0))


def _arctan_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    return rising_image(xp, xp.arctan, a, LIBRARY)


def _arctan_reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
    lo, hi = rising_image(xp, lambda y: xp.tan(clip(xp, y, _RIGHT_ANGLES)), w, LIBRARY)
    return meet(xp, a, Interval(xp.where(w.lo < -QUARTER, -np.inf, lo), xp.where(w.hi > QUARTER, np.inf, hi)))


ARCTAN = odd_curve(
    value=lambda xp, x, c: xp.arctan(x),
    slope=lambda xp, x, y, c: 1 / (1 + x * x),
    second=lambda xp, x, y, c: -2 * x / (1 + x * x) ** 2,
    guess=lambda xp, d: d / (1 + xp.sqrt(1 + math.pi * d * d / (1 + d))),
    steepening=False,
    interval=_arctan_range,
    reverse=_arctan_reverse,
).operation(
    "arctan",
    names=("arctan", "atan"),
    relation=lambda f, x, w, param: (0.0, f.sin(w) - x * f.cos(w), 0.0),
)


def _one_branch(xp: Namespace, a: Interval) -> Array:
    """Tell whether no pole of the tangent lies in the range."""
    return (a.hi - a.lo < math.pi) & (xp.cos(a.lo) * xp.cos(a.hi) > 0)


def _branch_centre(xp: Namespace, a: Interval) -> Array:
    middle = 0.5 * a.lo + 0.5 * a.hi
    return math.pi * xp.floor((middle - xp.arctan(xp.tan(middle))) / math.pi + 0.5)


def _tan_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    nonnegative, nonpositive = (a.lo >= 0) & (a.hi <= 1), (a.hi <= 0) & (a.lo >= -1)
    lo, hi = outward(xp, xp.tan(a.lo), xp.tan(a.hi), LIBRARY, nonnegative, nonpositive)
    whole = _one_branch(xp, a)
    return Interval(xp.where(whole, lo, -np.inf), xp.where(whole, hi, np.inf))


def _tan_reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
    """Keep the solutions angles + k pi, from the first k that reaches the range to the last."""
    angles = _arctan_range(xp, w)
    slack = 2 * ARITHMETIC * (xp.maximum(xp.abs(a.lo), xp.abs(a.hi)) + 4)  # 4 exceeds any angle
    first = xp.ceil((a.lo - angles.hi - slack) / math.pi)
    last = xp.floor((a.hi - angles.lo + slack) / math.pi)
    lo, hi = angles.lo + first * math.pi - slack, angles.hi + last * math.pi + slack
    return meet(xp, a, Interval(xp.where(resolved(a), lo, -np.inf), xp.where(resolved(a), hi, np.inf)))


_TAN = odd_curve(
    value=lambda xp, x, c: xp.tan(x),
    slope=lambda xp, x, y, c: 1 + y * y,
    second=lambda xp, x, y, c: 2 * y * (1 + y * y),
    guess=lambda xp, d: d * (0.5 + 0.05 * d**4),
    steepening=True,
    interval=_tan_range,
    reverse=_tan_reverse,
)


def _tan_arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
    # A bend misplaced by 1e-9 changes the graph by 1e-27, far less than the pad.
    centre = _branch_centre(xp, a)
    arc = _TAN.arc(xp, Interval(a.lo - centre, a.hi - centre), x, side, c)
    convex, contact = (Interval(lo + centre, hi + centre) for lo, hi in (arc.convex, arc.contact))
    return Arc(convex, contact, _one_branch(xp, a) & resolved(a))


def _tan_shape(xp: Namespace, a: Interval) -> Shape:
    whole = _one_branch(xp, a)
    return whole & (xp.tan(a.lo) >= 0), whole & (xp.tan(a.hi) <= 0), whole, False


TAN = replace(_TAN, arc=_tan_arc, curvature_sign=lambda xp, x: xp.tan(x), known_shape=_tan_shape).operation(
    "tan",
    names=("tan",),
    breaks=lambda ranges, param: ~_one_branch(np, ranges[0]),
    formula=lambda f, x: f.sin(x) / f.cos(x),
)

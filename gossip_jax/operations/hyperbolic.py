"""The hyperbolic functions and their inverses."""

import numpy as np

from gossip_jax.operations.convex_curves import ConvexOrConcave
from gossip_jax.operations.inflected import odd_curve
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import ARITHMETIC, COARSE, LIBRARY, at_least, at_most
from gossip_jax.operations.sets import (
    UNIT,
    magnitude,
    meet,
    only,
    outward,
    positive,
    rising_image,
    with_magnitude,
)

_FROM_ONE = Interval(1.0, np.inf)


def _tanh_slope(xp: Namespace, x: Array, y: Array = None, c: Array = None) -> Array:
    e = xp.exp(-2 * xp.abs(x))  # 1 - tanh(x)**2 would cancel
    return 4 * e / ((1 + e) * (1 + e))


def _tanh_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    return meet(xp, rising_image(xp, xp.tanh, a, LIBRARY), UNIT)


def _tanh_reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
    lo, hi = (0.5 * xp.log(positive(xp, 1 + y) / positive(xp, 1 - y)) for y in w)
    cut = outward(xp, lo - ARITHMETIC, hi + ARITHMETIC, LIBRARY, w.lo >= 0, w.hi <= 0)
    return only(xp, meet(xp, a, cut), (w.lo <= 1) & (w.hi >= -1))


TANH = odd_curve(
    value=lambda xp, x, c: xp.tanh(x),
    slope=_tanh_slope,
    second=lambda xp, x, y, c: -2 * y * _tanh_slope(xp, x),
    guess=lambda xp, d: 0.5 * xp.log(d + xp.sqrt(1 + d * d)),
    steepening=False,
    interval=_tanh_range,
    reverse=_tanh_reverse,
).operation(
    "tanh",
    names=("tanh",),
    interval_derivative=lambda xp, x, w, param: (1 - w**2,),
    formula=lambda f, x: 1 - 2 / (f.exp(2 * x) + 1),
)


def _arctanh_range(xp: Namespace, a: Interval, c: Array) -> Interval:
    return only(xp, rising_image(xp, xp.arctanh, a, COARSE, UNIT), (a.lo < 1) & (a.hi > -1))


ARCTANH = odd_curve(
    value=lambda xp, x, c: xp.arctanh(x),
    slope=lambda xp, x, y, c: 1 / ((1 - x) * (1 + x)),
    second=lambda xp, x, y, c: 2 * x / ((1 - x) * (1 + x)) ** 2,
    guess=lambda xp, d: d * (0.5 + 0.25 * d**4),
    steepening=True,
    interval=_arctanh_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _tanh_range(xp, w)),
    within=UNIT,
    poles=(-1.0, 1.0),
    pad=COARSE,
).operation(
    "arctanh",
    names=("arctanh", "atanh"),
    formula=lambda f, x: 0.5 * (f.log(1 + x) - f.log(1 - x)),
)


SINH = odd_curve(
    value=lambda xp, x, c: xp.sinh(x),
    slope=lambda xp, x, y, c: xp.cosh(x),
    second=lambda xp, x, y, c: y,
    guess=lambda xp, d: d - xp.arcsinh(0.5 * d),
    steepening=True,
    interval=lambda xp, a, c: rising_image(xp, xp.sinh, a, COARSE),
    reverse=lambda xp, a, w, c: meet(xp, a, rising_image(xp, xp.arcsinh, w, COARSE)),
    pad=COARSE,
).operation("sinh", names=("sinh",), formula=lambda f, x: 0.5 * (f.exp(x) - f.exp(-x)))

ARCSINH = odd_curve(
    value=lambda xp, x, c: xp.arcsinh(x),
    slope=lambda xp, x, y, c: 1 / xp.sqrt(1 + x * x),
    second=lambda xp, x, y, c: -x * (1 + x * x) ** -1.5,
    guess=lambda xp, d: d / (2 + 0.6 * xp.log(1 + d * d)),
    steepening=False,
    interval=lambda xp, a, c: rising_image(xp, xp.arcsinh, a, COARSE),
    reverse=lambda xp, a, w, c: meet(xp, a, rising_image(xp, xp.sinh, w, COARSE)),
    pad=COARSE,
).operation("arcsinh", names=("arcsinh", "asinh"), formula=lambda f, x: f.log(x + (x**2 + 1) ** 0.5))


def _cosh_rising(xp: Namespace, a: Interval) -> Interval:
    """Return the range of cosh over the part x >= 0 of a range."""
    lo, hi = (xp.cosh(positive(xp, x)) for x in a)
    return only(xp, meet(xp, outward(xp, lo, hi, COARSE, True, False), _FROM_ONE), a.hi >= 0)


def _arccosh_range(xp: Namespace, a: Interval, c: Array = None) -> Interval:
    lo, hi = (xp.arccosh(at_least(xp, x, 1.0)) for x in a)
    return only(xp, outward(xp, lo, hi, COARSE, True, a.hi <= 1), a.hi >= 1)


def _cosh_tangent_range(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    reach = magnitude(xp, a).lo + 2 * np.log(steepness)
    return Interval(at_least(xp, a.lo, -reach), at_most(xp, a.hi, reach))


def _away_from_one(xp: Namespace, a: Interval, c: Array, steepness: float) -> Interval:
    return Interval(at_least(xp, a.lo, 1 + xp.minimum(a.hi - 1, 1.0) / steepness), a.hi)


COSH = ConvexOrConcave(
    value=lambda xp, x, c: xp.cosh(x),
    slope=lambda xp, x, y, c: xp.sinh(x),
    second=lambda xp, x, y, c: y,
    interval=lambda xp, a, c: _cosh_rising(xp, magnitude(xp, a)),
    reverse=lambda xp, a, w, c: with_magnitude(xp, a, _arccosh_range(xp, w)),
    side=1.0,
    vertex=0.0,
    tangent_range=_cosh_tangent_range,
    pad=COARSE,
).operation("cosh", names=("cosh",), formula=lambda f, x: 0.5 * (f.exp(x) + f.exp(-x)))

ARCCOSH = ConvexOrConcave(
    value=lambda xp, x, c: xp.arccosh(x),
    slope=lambda xp, x, y, c: 1 / (xp.sqrt(x - 1) * xp.sqrt(x + 1)),
    second=lambda xp, x, y, c: -x * ((x - 1) * (x + 1)) ** -1.5,
    interval=_arccosh_range,
    reverse=lambda xp, a, w, c: meet(xp, a, _cosh_rising(xp, w)),
    within=_FROM_ONE,
    side=-1.0,
    vertex=np.inf,
    tangent_range=_away_from_one,
    pad=COARSE,
).operation("arccosh", names=("arccosh", "acosh"), formula=lambda f, x: f.log(x + (x**2 - 1) ** 0.5))

"""x ** c for a constant c. The exponent is `param[0]`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.operations.convex_curves import ConvexOrConcave, away_from_zero
from gossip_jax.operations.inflected import Arc, Inflected, single_arc
from gossip_jax.operations.record import NONNEGATIVE, Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import ARITHMETIC, LIBRARY, ROOT
from gossip_jax.operations.sets import hull, magnitude, meet, negate, only, outward, positive, with_magnitude

Map = Callable[[Namespace, Array, Array], Array]  # (xp, x, c)
Slope = Callable[[Namespace, Array, Array, Array], Array]  # (xp, x, x ** c, c)
RangeMap = Callable[[Namespace, Interval, Array], Interval]


def _power(xp: Namespace, x: Array, c: Array) -> Array:
    return xp.power(x, c)


def _root(xp: Namespace, w: Array, c: Array) -> Array:
    return xp.power(w, 1 / c)


def _rising(f: Map, pad: float) -> RangeMap:
    """Return the range of a positive power over the part x >= 0 of a range."""

    def image(xp: Namespace, a: Interval, c: Array) -> Interval:
        lo, hi = (f(xp, positive(xp, x), c) for x in a)
        return only(xp, outward(xp, lo, hi, pad, True, a.hi <= 0), a.hi >= 0)

    return image


def _falling(f: Map, pad: float) -> RangeMap:
    """Return the range of a negative power over the part x > 0 of a range."""

    def image(xp: Namespace, a: Interval, c: Array) -> Interval:
        hi, lo = (f(xp, positive(xp, x), c) for x in a)
        return only(xp, outward(xp, lo, hi, pad, True, False), a.hi > 0)

    return image


def _slope_by_ratio(xp: Namespace, x: Array, y: Array, c: Array) -> Array:
    """Return c * x ** (c - 1), without a second power and the rounding of c - 1."""
    return xp.where(x == 0, xp.where(c > 1, 0.0, c * np.inf), c * (y / x))


def _second(xp: Namespace, x: Array, y: Array, c: Array) -> Array:
    return c * (c - 1) * xp.power(x, c - 2)


_power_curve = partial(ConvexOrConcave, slope=_slope_by_ratio, second=_second, unit=0.0)
_STEEP_AT_ZERO: dict[str, Any] = {"vertex": None, "tangent_range": away_from_zero}
_POLE_AT_ZERO: dict[str, Any] = {"poles": (0.0,), **_STEEP_AT_ZERO}


def _even(image: RangeMap, preimage: RangeMap, **facts: Any) -> ConvexOrConcave:
    return _power_curve(
        interval=lambda xp, a, c: image(xp, magnitude(xp, a), c),
        reverse=lambda xp, a, w, c: with_magnitude(xp, a, preimage(xp, w, c)),
        **facts,
    )


def _even_positive(value: Map, slope: Slope, root: Map, pad: float, root_pad: float) -> ConvexOrConcave:
    return _even(_rising(value, pad), _rising(root, root_pad), value=value, slope=slope, side=1.0, vertex=0.0)


def _contact_ratio(c: Array) -> Array:
    """Solve (c - 1) r^c + c r^(c - 1) = 1. An odd power's tangent through an end e touches at -r * e."""
    r = (2 * c - 2) ** (-1 / (c - 1))
    for _ in range(4):  # Newton's method on the equation's logarithm, in log r
        linear = c + (c - 1) * r
        r = r * (r ** (c - 1) * linear) ** (-1 / ((c - 1) * (1 + r / linear)))
    return r


def _odd_positive(value: Map, slope: Slope, ratio: Callable[..., Array], pad: float) -> Inflected:
    def image(xp: Namespace, f: Map, a: Interval, c: Array, pad: float) -> Interval:
        lo, hi = (xp.copysign(f(xp, xp.abs(x), c), x) for x in a)
        return outward(xp, lo, hi, pad, a.lo >= 0, a.hi <= 0)

    def arc(xp: Namespace, a: Interval, x: Array, side: Array, c: Array) -> Arc:
        return single_arc(xp, 0.0, side > 0, ratio(c) * positive(xp, xp.where(side > 0, -a.lo, a.hi)))

    return Inflected(
        value=value,
        slope=slope,
        second=_second,
        interval=lambda xp, a, c: image(xp, value, a, c, pad),
        reverse=lambda xp, a, w, c: meet(xp, a, image(xp, _root, w, c, ROOT)),
        arc=arc,
        curvature_sign=lambda xp, x: x,
        unit=0.0,
    )


def _odd_negative(value: Map, root: Map, pad: float, root_pad: float) -> ConvexOrConcave:
    def branches(xp: Namespace, f: RangeMap, a: Interval, c: Array) -> tuple[Interval, Interval]:
        return f(xp, a, c), negate(f(xp, negate(a), c))

    def reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
        right, left = branches(xp, _falling(root, root_pad), w, c)
        return hull(xp, meet(xp, a, right), meet(xp, a, left))

    return _power_curve(
        value=value,
        interval=lambda xp, a, c: hull(xp, *branches(xp, _falling(value, pad), a, c)),
        reverse=reverse,
        side=lambda xp, a: xp.where(a.lo >= 0, 1.0, xp.where(a.hi <= 0, -1.0, np.nan)),
        **_POLE_AT_ZERO,
    )


def _fractional(monotone: Callable[..., RangeMap], value: Map, root: Map, **facts: Any) -> ConvexOrConcave:
    return _power_curve(
        value=value,
        interval=monotone(value, LIBRARY),
        reverse=lambda xp, a, w, c: meet(xp, a, monotone(root, ROOT)(xp, w, c)),
        within=NONNEGATIVE,
        **facts,
    )


def _square(xp: Namespace, x: Array, c: Array) -> Array:
    return x * x


def _sqrt(xp: Namespace, x: Array, c: Array) -> Array:
    return xp.sqrt(x)


def _reciprocal(xp: Namespace, x: Array, c: Array) -> Array:
    return 1 / x


SQUARE = _even_positive(_square, lambda xp, x, y, c: 2 * x, _sqrt, ARITHMETIC, ARITHMETIC).operation("square")
CUBE = _odd_positive(
    lambda xp, x, c: x * x * x, lambda xp, x, y, c: 3 * x * x, lambda c: 0.5, ARITHMETIC
).operation("cube")
FOURTH = _even_positive(
    lambda xp, x, c: (x * x) * (x * x),
    lambda xp, x, y, c: 4 * x * x * x,
    lambda xp, w, c: xp.sqrt(xp.sqrt(w)),
    ARITHMETIC,
    ARITHMETIC,
).operation("fourth power")
EVEN = _even_positive(_power, _slope_by_ratio, _root, LIBRARY, ROOT).operation("even power")
ODD = _odd_positive(_power, _slope_by_ratio, _contact_ratio, LIBRARY).operation("odd power")
RECIPROCAL = _odd_negative(_reciprocal, _reciprocal, ARITHMETIC, ARITHMETIC).operation("reciprocal")
NEGATIVE_ODD = _odd_negative(_power, _root, LIBRARY, ROOT).operation("negative odd power")
NEGATIVE_EVEN = _even(
    _falling(_power, LIBRARY),
    _falling(_root, ROOT),
    value=_power,
    side=lambda xp, a: xp.where((a.lo >= 0) | (a.hi <= 0), 1.0, np.nan),
    **_POLE_AT_ZERO,
).operation("negative even power")
SQRT = _fractional(_rising, _sqrt, _square, side=-1.0, **_STEEP_AT_ZERO).operation("square root")
CONCAVE = _fractional(_rising, _power, _root, side=-1.0, **_STEEP_AT_ZERO).operation("concave power")
CONVEX = _fractional(_rising, _power, _root, side=1.0, vertex=0.0).operation("convex power")
NEGATIVE = _fractional(_falling, _power, _root, side=1.0, **_POLE_AT_ZERO).operation("negative power")

_BY_EXPONENT = {2.0: SQUARE, 3.0: CUBE, 4.0: FOURTH, 0.5: SQRT, -1.0: RECIPROCAL}


def power(exponent: float) -> Operation:
    """Return the record shared by all exponents of this one's class."""
    c = float(exponent)
    if not math.isfinite(c) or c in (0.0, 1.0):
        raise ModelError(f"The exponent of a power term must be finite and neither 0 nor 1, not {c}.")
    if c in _BY_EXPONENT:
        return _BY_EXPONENT[c]
    if not c.is_integer():
        if c < 0:
            return NEGATIVE
        return CONCAVE if c < 1 else CONVEX
    if c > 0:
        return ODD if c % 2 else EVEN
    return NEGATIVE_ODD if c % 2 else NEGATIVE_EVEN

"""Signomial terms, the product of x_i ** param[i] over nonnegative operands.

Below the graph the exponential transformation applies, above it a power transformation. Both replace the
transformed operands by secants, except in a term that is convex or concave, where they give true tangents.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from gossip_jax.operations.multilinear import planes
from gossip_jax.operations.products import NEAREST_POLE, multiply
from gossip_jax.operations.record import Array, Estimator, Interval, Namespace, Operation
from gossip_jax.operations.rounding import HUGE, LIBRARY
from gossip_jax.operations.sets import chord_slope, outward, positive

PAD = 2.0**-40  # per unit of total degree: an exponent's rounding is magnified by a logarithm, up to 745
LOG_RANGE = 100.0  # numbers stay within exp(+-this), so that nothing underflows
_NARROW = 1.0001  # over a range of a smaller ratio, the secant's slope would cancel


def _is_convex(c: Array) -> Array:
    """Apply Maranas and Floudas's test: no exponent is positive, or one is and the sum is at least 1."""
    count = (c > 0).sum(axis=0)
    return (count == 0) | (count == 1) & (c.sum(axis=0) >= 1)


def _secant_below(xp: Namespace, box: Interval, left: Array, right: Array) -> tuple[Array, Array]:
    """Return the slope and intercept of a line under a concave function with these values at the ends."""
    slope = chord_slope(xp, box, left, right)
    points = (box.lo, left), (box.hi, right)
    ends = [y - slope * x - LIBRARY * (xp.abs(y) + xp.abs(slope * x)) for x, y in points]
    return slope, xp.where(box.hi <= math.exp(LOG_RANGE), xp.minimum(*ends), np.nan)


def _below(xp: Namespace, box: Interval, x: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return slopes, parts of the intercept, and validity, from exp(sum(c log x)) >= e^y (1 + sum - y)."""
    slope, intercept = _secant_below(xp, box, c * xp.log(box.lo), c * xp.log(box.hi))
    tangent = (c < 0) | _is_convex(c)
    slope = xp.where(tangent, c / x, slope)
    intercept = xp.where(tangent, c * (xp.log(x) - 1), intercept)
    y = (slope * x + intercept).sum(axis=0)
    height = xp.exp(y)
    return height * slope, height * (intercept + (1 - y) / len(c)), xp.abs(y) < LOG_RANGE


def _above(xp: Namespace, box: Interval, x: Array, c: Array) -> tuple[Array, Array, Array]:
    """Do the same for -w, from w = prod(z ** weight), a concave geometric mean of z = x ** (+-degree)."""
    degree = xp.abs(c).sum(axis=0)
    weight = xp.abs(c) / degree
    exponent = xp.sign(c) * degree
    slope, intercept = _secant_below(xp, box, -(box.lo**exponent), -(box.hi**exponent))
    tangent = (c > 0) & (degree <= 1)
    slope = xp.where(tangent, -exponent * x**exponent / x, slope)
    intercept = xp.where(tangent, (exponent - 1) * x**exponent, intercept)
    z = -(slope * x + intercept)
    scale = xp.exp((weight * xp.log(z)).sum(axis=0)) * weight / z
    return scale * slope, scale * intercept, (xp.abs(xp.log(z)) < LOG_RANGE).all(axis=0)


def _above_by_logarithms(xp: Namespace, w: Interval, x: Array) -> tuple[Array, Array, Array]:
    """Do the same for a plain product, from a secant of w = exp(sum(log(x))) over the range of w itself.

    Unlike the hull over the operands' box, it becomes exact as that one range narrows.
    """
    lo, hi = (xp.minimum(xp.maximum(end, math.exp(-LOG_RANGE)), math.exp(LOG_RANGE)) for end in w)
    slope = xp.where(hi > _NARROW * lo, (hi - lo) / xp.log(hi / lo), lo)
    ends = [end - slope * xp.log(end) + LIBRARY * (end + slope * xp.abs(xp.log(end))) for end in (lo, hi)]
    parts = slope * (1 - xp.log(x)) - xp.maximum(*ends) / len(x)
    return -slope / x, parts - PAD * slope * (1 + xp.abs(xp.log(x))), (lo == w.lo) & (hi == w.hi)


def _estimators(
    plain: bool, xp: Namespace, ranges: Sequence[Interval], w: Interval, points: Array, param: Array
) -> list[Estimator]:
    lo, hi = (xp.stack(ends)[:, None] for ends in zip(*ranges, strict=True))  # (operands, 1, terms, boxes)
    box = Interval(positive(xp, lo), hi)
    c = param[:, None]
    x = xp.minimum(xp.maximum(xp.stack(points), xp.maximum(lo, NEAREST_POLE * xp.minimum(hi, 1.0))), hi)
    usable = ((lo >= 0) & (xp.abs(xp.log(x)) < LOG_RANGE)).all(axis=0)
    pad = PAD * (1 + xp.abs(c).sum(axis=0))
    found = []
    above = _above_by_logarithms(xp, w, x) if plain else _above(xp, box, x, c)
    for side, (slopes, parts, valid) in (1.0, _below(xp, box, x, c)), (-1.0, above):
        # Operands are nonnegative, so lowering a slope covers its error even on an unbounded box.
        intercept = parts.sum(axis=0) - pad * (xp.abs(parts) + xp.abs(slopes) * x).sum(axis=0)
        found += planes(xp, slopes - pad * xp.abs(slopes), side, intercept, usable & valid)
    return found


def _value(xp: Namespace, x: Sequence[Array], param: Array) -> Array:
    factors = [xp.where((a == 0) & (c < 0), np.nan, xp.power(a, c)) for a, c in zip(x, param, strict=True)]
    return math.prod(factors)


def _derivative(xp: Namespace, x: Sequence[Array], w: Array, param: Array) -> tuple[Array, ...]:
    lowered = [[c - 1 if i == j else c for j, c in enumerate(param)] for i in range(len(x))]
    return tuple(c * math.prod(map(xp.power, x, row)) for c, row in zip(param, lowered, strict=True))


def _interval(xp: Namespace, ranges: Sequence[Interval], param: Array) -> Interval:
    def image(a: Interval, c: Array) -> Interval:
        left, right = (xp.power(positive(xp, x), c) for x in a)
        w = outward(xp, xp.minimum(left, right), xp.maximum(left, right), LIBRARY, True, False)
        hi = xp.where((a.lo >= 0) & (w.hi <= HUGE), w.hi, np.inf)
        return Interval(xp.where(a.lo >= 0, w.lo, -np.inf), hi)

    return functools.reduce(functools.partial(multiply, xp), map(image, ranges, param))


@functools.cache
def _record(arity: int, plain: bool) -> Operation:
    return Operation(
        f"{'long product' if plain else 'signomial'} of {arity}",
        arity,
        value=_value,
        derivative=_derivative,
        interval=_interval,
        reverse=lambda xp, ranges, w, param: tuple(ranges),  # the term's factorisation propagates instead
        estimators=functools.partial(_estimators, plain),
        curved=True,
    )


def signomial(exponents: Sequence[float]) -> Operation | None:
    """Return the record for these exponents; None if a power, quotient or multilinear hull does as well."""
    c = sorted(float(e) for e in exponents)
    plain = set(c) == {1.0}
    if len(c) < (5 if plain else 2) or c == [-1.0, 1.0] or not all(e and math.isfinite(e) for e in c):
        return None
    return _record(len(c), plain)

"""Signomial terms, the product of x_i ** param[i] over nonnegative operands.

Below the graph the exponential transformation applies, above it a power transformation. Both replace the
transformed operands by secants, except in a term that is convex or concave, where they give true tangents.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gossip_jax.operations.multilinear import planes
from gossip_jax.operations.products import multiply
from gossip_jax.operations.record import Array, Curvature, Estimator, Interval, Namespace, Operation
from gossip_jax.operations.rounding import HUGE, LIBRARY
from gossip_jax.operations.sets import outward, positive

PAD = 2.0**-40  # per unit of total degree: an exponent's rounding is magnified by a logarithm, up to 745
LOG_RANGE = 100.0  # numbers stay within exp(+-this), so that nothing underflows


def _is_convex(c: Array) -> Array:
    """Maranas and Floudas: no exponent is positive, or one is and the sum is at least 1."""
    count = (c > 0).sum(axis=0)
    return (count == 0) | (count == 1) & (c.sum(axis=0) >= 1)


def _secant_below(xp: Namespace, box: Interval, left: Array, right: Array) -> tuple[Array, Array]:
    """(slope, intercept) under a concave function with these values at the ends."""
    slope = xp.where(box.hi > box.lo, (right - left) / (box.hi - box.lo), 0.0)
    ends = [
        y - slope * x - LIBRARY * (xp.abs(y) + xp.abs(slope * x))
        for x, y in ((box.lo, left), (box.hi, right))
    ]
    return slope, xp.where(box.hi <= math.exp(LOG_RANGE), xp.minimum(*ends), np.nan)


def _below(xp: Namespace, box: Interval, x: Array, c: Array) -> tuple[Array, Array, Array]:
    """(slopes, parts of the intercept, valid) from w = exp(sum(c * log(x))) >= exp(y) * (1 + sum - y)."""
    slope, intercept = _secant_below(xp, box, c * xp.log(box.lo), c * xp.log(box.hi))
    tangent = (c < 0) | _is_convex(c)
    slope, intercept = xp.where(tangent, c / x, slope), xp.where(tangent, c * (xp.log(x) - 1), intercept)
    y = (slope * x + intercept).sum(axis=0)
    height = xp.exp(y)
    return height * slope, height * (intercept + (1 - y) / len(c)), xp.abs(y) < LOG_RANGE


def _above(xp: Namespace, box: Interval, x: Array, c: Array) -> tuple[Array, Array, Array]:
    """The same for -w, from w = prod(z ** weight), a concave geometric mean of z = x ** (+-degree)."""
    degree = xp.abs(c).sum(axis=0)
    weight, exponent = xp.abs(c) / degree, xp.sign(c) * degree
    slope, intercept = _secant_below(xp, box, -(box.lo**exponent), -(box.hi**exponent))
    tangent = (c > 0) & (degree <= 1)
    slope = xp.where(tangent, -exponent * x**exponent / x, slope)
    intercept = xp.where(tangent, (exponent - 1) * x**exponent, intercept)
    z = -(slope * x + intercept)
    scale = xp.exp((weight * xp.log(z)).sum(axis=0)) * weight / z
    return scale * slope, scale * intercept, (xp.abs(xp.log(z)) < LOG_RANGE).all(axis=0)


def _above_by_logarithms(xp: Namespace, w: Interval, x: Array) -> tuple[Array, Array, Array]:
    """The same for a plain product, from a secant of w = exp(sum(log(x))) over the range of w itself.

    Unlike the hull over the operands' box, it becomes exact as that one range narrows.
    """
    lo, hi = (xp.minimum(xp.maximum(end, math.exp(-LOG_RANGE)), math.exp(LOG_RANGE)) for end in w)
    slope = xp.where(hi > 1.0001 * lo, (hi - lo) / xp.log(hi / lo), lo)
    ends = [end - slope * xp.log(end) + LIBRARY * (end + slope * xp.abs(xp.log(end))) for end in (lo, hi)]
    parts = slope * (1 - xp.log(x)) - xp.maximum(*ends) / len(x)
    return -slope / x, parts - PAD * slope * (1 + xp.abs(xp.log(x))), (lo == w.lo) & (hi == w.hi)


def _estimators(
    plain: bool, xp: Namespace, ranges: Sequence[Interval], w: Interval, points: Any, param: Array
) -> list[Estimator]:
    lo, hi = (xp.stack(ends)[:, None] for ends in zip(*ranges, strict=True))  # (operands, 1, terms, boxes)
    box, c = Interval(positive(xp, lo), hi), param[:, None]
    x = xp.minimum(xp.maximum(xp.stack(points), xp.maximum(lo, 1e-4 * xp.minimum(hi, 1.0))), hi)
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
    return tuple(
        param[i] * math.prod(xp.power(a, param[j] - (i == j)) for j, a in enumerate(x)) for i in range(len(x))
    )


def _hessian(xp: Namespace, x: Sequence[Array], param: Array) -> list[list[Array]]:
    def entry(i: int, j: int) -> Array:
        weight = param[i] * (param[j] - (i == j))
        powers = (xp.power(a, param[k] - (k == i) - (k == j)) for k, a in enumerate(x))
        return xp.where(weight == 0, 0.0, weight * math.prod(powers))

    return [[entry(i, j) for j in range(len(x))] for i in range(len(x))]


def _curvature(xp: Namespace, ranges: Sequence[Interval], param: Array) -> Curvature:
    usable = xp.stack([a.lo >= 0 for a in ranges]).all(axis=0)
    concave = (param > 0).all(axis=0) & (param.sum(axis=0) <= 1)
    rising, falling = (tuple(usable & (sign * c > 0) for c in param) for sign in (1, -1))
    return Curvature(usable & _is_convex(param), usable & concave, rising, falling)


def _interval(xp: Namespace, ranges: Sequence[Interval], param: Array) -> Interval:
    def image(a: Interval, c: Array) -> Interval:
        left, right = (xp.power(positive(xp, x), c) for x in a)
        w = outward(xp, xp.minimum(left, right), xp.maximum(left, right), LIBRARY, True, False)
        return Interval(
            xp.where(a.lo >= 0, w.lo, -np.inf), xp.where((a.lo >= 0) & (w.hi <= HUGE), w.hi, np.inf)
        )

    return functools.reduce(functools.partial(multiply, xp), map(image, ranges, param))


@functools.cache
def _record(arity: int, plain: bool) -> Operation:
    return Operation(
        f"{'long product' if plain else 'signomial'} of {arity}",
        arity,
        value=_value,
        derivative=_derivative,
        hessian=_hessian,
        curvature=_curvature,
        interval=_interval,
        reverse=lambda xp, ranges, w, param: tuple(ranges),  # the term's factorisation propagates instead
        estimators=functools.partial(_estimators, plain),
        curved=True,
    )


def signomial(exponents: Sequence[float]) -> Operation | None:
    """The record for these exponents, or None if a power, a quotient or a multilinear hull does as well."""
    c = sorted(float(e) for e in exponents)
    plain = set(c) == {1.0}
    if len(c) < (5 if plain else 2) or c == [-1.0, 1.0] or not all(e and math.isfinite(e) for e in c):
        return None
    return _record(len(c), plain)

"""x log(x / y) and the logarithmic mean (x - y) / log(x / y), with their limits where those are 0 / 0."""

import math
from collections.abc import Sequence

import numpy as np

from gossip_jax.operations.convex_surfaces import ConvexSurface, Support
from gossip_jax.operations.exponentials import EXP, INVERSE_E, LOG
from gossip_jax.operations.products import divide, multiply
from gossip_jax.operations.record import NONNEGATIVE, Array, Interval, Namespace
from gossip_jax.operations.rounding import ARITHMETIC, COARSE, LIBRARY, down, or_else, up
from gossip_jax.operations.sets import clip, difference, only, outward

_WIDEST = 200.0  # a logarithm of a ratio beyond which no tangent is taken
_SERIES_BELOW = 0.25  # under this, formulas that cancel give way to their series
_SERIES_TERMS = 10  # the next term is then under 1e-14 of the sum


def _log_ratio(xp: Namespace, x: Array, y: Array) -> Array:
    return xp.where(x == y, 0.0, xp.log(x) - xp.log(y))


def _entropy(xp: Namespace, x: Array, y: Array) -> Array:
    return xp.where(x == 0, 0.0, x * (xp.log(x) - xp.log(y)))


def _entropy_support(xp: Namespace, x: Array, y: Array) -> Support:
    t = xp.clip(_log_ratio(xp, x, y), -_WIDEST, _WIDEST)
    return 1 + t - LIBRARY * (1 + xp.abs(t)), -xp.exp(t) * (1 + LIBRARY), xp.zeros_like(t)


def _entropy_range(xp: Namespace, a: Interval, b: Interval) -> Interval:
    # It falls as y grows, and for each y it is least at x = y / e.
    least = clip(xp, INVERSE_E * b.hi, a)
    lo = _entropy(xp, least, b.hi) - COARSE * least
    hi = xp.maximum(*(_entropy(xp, x, b.lo) + COARSE * x for x in a))
    w = outward(xp, lo, hi, COARSE, (a.lo >= b.hi) | (a.hi <= 0), a.hi <= b.lo)
    return only(xp, w, (b.hi > 0) | (a.lo <= 0))


def _entropy_reverse(xp: Namespace, a: Interval, b: Interval, w: Interval) -> tuple[Interval, Interval]:
    logarithm = difference(xp, LOG.interval(xp, [a], None), divide(xp, w, a))
    y = EXP.interval(xp, [logarithm], None)
    x = Interval(a.lo, xp.maximum(up(xp, math.e * b.hi), w.hi))
    return x, Interval(xp.where(a.lo > 0, y.lo, b.lo), xp.where(a.lo > 0, y.hi, b.hi))


RELATIVE_ENTROPY = ConvexSurface(
    side=1.0,
    value=_entropy,
    slopes=lambda xp, x, y, w: (1 + _log_ratio(xp, x, y), -xp.where(x == y, 1.0, x / y)),
    second=lambda xp, x, y: (1 / x, -1 / y, x / (y * y)),
    support=_entropy_support,
    interval=_entropy_range,
    reverse=_entropy_reverse,
    # The slope in x changes sign at y = e x, and 2.7 < e < 2.8.
    monotonicity=lambda xp, a, b: ((2.7 * a.lo >= b.hi, False), (2.8 * a.hi <= b.lo, True)),
    within=(NONNEGATIVE, NONNEGATIVE),
    noise=lambda xp, x, y: x,
).operation("relative_entropy", poles=(0.0,), formula=lambda f, x, y: x * f.log(x) - x * f.log(y))


def _mean(xp: Namespace, x: Array, y: Array) -> Array:
    t = xp.abs(_log_ratio(xp, x, y))
    return xp.maximum(x, y) * xp.where(t > 0, -xp.expm1(-t) / t, 1.0)


def _series_near_zero(xp: Namespace, t: Array, coefficients: list[float], formula: Array) -> Array:
    series: Array = 0.0
    for c in reversed(coefficients):
        series = series * t + c
    return xp.where(xp.abs(t) < _SERIES_BELOW, series, formula)


def _slope(xp: Namespace, t: Array) -> Array:
    """Return the mean's derivative in y, where t = log(x / y)."""
    coefficients = [1 / math.factorial(k + 2) for k in range(_SERIES_TERMS)]
    return _series_near_zero(xp, t, coefficients, (xp.exp(t) - 1 - t) / (t * t))


def _slope_derivative(xp: Namespace, t: Array) -> Array:
    coefficients = [(k + 1) / math.factorial(k + 3) for k in range(_SERIES_TERMS)]
    return _series_near_zero(xp, t, coefficients, (xp.exp(t) * (t - 2) + t + 2) / (t * t * t))


def _mean_slopes(xp: Namespace, x: Array, y: Array) -> tuple[Array, Array]:
    t = xp.clip(_log_ratio(xp, x, y), -_WIDEST, _WIDEST)
    return _slope(xp, -t), _slope(xp, t)


def _plain_mean_slopes(xp: Namespace, x: Sequence[Array], w: Array, param: Array) -> tuple[Array, Array]:
    t = xp.log(x[0] / x[1])
    return (1 - w / x[0]) / t, (w / x[1] - 1) / t


def _mean_second(xp: Namespace, x: Array, y: Array) -> tuple[Array, Array, Array]:
    t = _log_ratio(xp, x, y)
    return -_slope_derivative(xp, -t) / x, _slope_derivative(xp, -t) / y, -_slope_derivative(xp, t) / y


def _mean_support(xp: Namespace, x: Array, y: Array) -> Support:
    p, q = _mean_slopes(xp, x, y)
    return -p * (1 + COARSE), -q * (1 + COARSE), xp.zeros_like(p)


def _mean_reverse(xp: Namespace, a: Interval, b: Interval, w: Interval) -> tuple[Interval, Interval]:
    """Bound each operand, since this mean lies between the geometric mean and the arithmetic one."""

    def beside(other: Interval) -> Interval:
        lo = down(xp, (w.lo - other.hi) + w.lo - ARITHMETIC * (xp.abs(w.lo) + other.hi))
        hi = divide(xp, multiply(xp, w, w), other).hi
        return Interval(lo, xp.where(other.lo > 0, or_else(xp, hi, np.inf), np.inf))

    return beside(b), beside(a)


LOG_MEAN = ConvexSurface(
    side=-1.0,
    value=_mean,
    slopes=lambda xp, x, y, w: _mean_slopes(xp, x, y),
    second=_mean_second,
    support=_mean_support,
    interval=lambda xp, a, b: outward(xp, _mean(xp, a.lo, b.lo), _mean(xp, a.hi, b.hi), COARSE, True, False),
    reverse=_mean_reverse,
    monotonicity=lambda xp, a, b: ((True, True), (False, False)),
    within=(NONNEGATIVE, NONNEGATIVE),
).operation(
    "log_mean",
    interval_derivative=_plain_mean_slopes,
    formula=lambda f, x, y: (x - y) / f.log(x / y),
)

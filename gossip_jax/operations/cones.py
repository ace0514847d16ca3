"""Convex functions whose factors would hide it: sqrt(x**2 + y**2), x**2 / y and log(exp(x) + exp(y))."""

import numpy as np

from gossip_jax.operations.convex_surfaces import ConvexSurface, Support
from gossip_jax.operations.exponentials import EXP, XLOGX
from gossip_jax.operations.powers import SQUARE
from gossip_jax.operations.products import factor, multiply
from gossip_jax.operations.record import EVERYWHERE, NONNEGATIVE, Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import ARITHMETIC, COARSE, LIBRARY, TINY, down, or_else, up
from gossip_jax.operations.sets import difference, magnitude, meet, only, outward

_LEAST_RATIO = 1e-100  # a smaller one counts as 0, so that its square cannot underflow
_GRID = 2.0**28  # weights are multiples of its reciprocal, so that 1 - p is exact


def _summands(
    xp: Namespace, op: Operation, a: Interval, b: Interval, w: Interval
) -> tuple[Interval, Interval]:
    """Return the ranges of the operands that op(a) + op(b) = op(w) allows."""
    first, second, total = (op.interval(xp, [r], None) for r in (a, b, w))
    (x,) = op.reverse(xp, [a], difference(xp, total, second), None)
    (y,) = op.reverse(xp, [b], difference(xp, total, first), None)
    return x, y


def _hypot(xp: Namespace, x: Array, y: Array) -> Array:
    large = xp.maximum(xp.abs(x), xp.abs(y))
    ratio = or_else(xp, xp.minimum(xp.abs(x), xp.abs(y)) / large, 0.0)
    return large * xp.sqrt(1 + ratio * ratio)


def _direction(xp: Namespace, x: Array, y: Array, length: Array) -> tuple[Array, Array]:
    return or_else(xp, x / length, 0.0), or_else(xp, y / length, 0.0)


def _hypot_second(xp: Namespace, x: Array, y: Array) -> tuple[Array, Array, Array]:
    length = _hypot(xp, x, y)
    p, q = _direction(xp, x, y, length)
    length = xp.maximum(length, TINY)
    return q * q / length, -p * q / length, p * p / length


def _hypot_support(xp: Namespace, x: Array, y: Array) -> Support:
    p, q = _direction(xp, x, y, _hypot(xp, x, y))
    return p * (1 - LIBRARY), q * (1 - LIBRARY), xp.zeros_like(p)


def _hypot_range(xp: Namespace, a: Interval, b: Interval) -> Interval:
    a, b = magnitude(xp, a), magnitude(xp, b)
    return outward(xp, _hypot(xp, a.lo, b.lo), _hypot(xp, a.hi, b.hi), LIBRARY, True, a.hi + b.hi <= 0)


HYPOT = ConvexSurface(
    side=1.0,
    value=_hypot,
    slopes=_direction,
    second=_hypot_second,
    support=_hypot_support,
    interval=_hypot_range,
    reverse=lambda xp, a, b, w: _summands(xp, SQUARE, a, b, w),
    monotonicity=lambda xp, a, b: ((a.lo >= 0, b.lo >= 0), (a.hi <= 0, b.hi <= 0)),
    slope_range=Interval(-1.0, 1.0),
).operation("hypot", formula=lambda f, x, y: (x**2 + y**2) ** 0.5)


def _square_over(xp: Namespace, x: Array, y: Array) -> Array:
    root = x / xp.sqrt(y)  # which neither overflows nor underflows before the result does
    return xp.where(x == 0, 0.0, root * root)


def _ratio(xp: Namespace, x: Array, y: Array) -> Array:
    return xp.where(x == 0, 0.0, x / y)


def _square_over_support(xp: Namespace, x: Array, y: Array) -> Support:
    r = _ratio(xp, x, y)
    r = xp.where(xp.abs(r) > _LEAST_RATIO, r, 0.0)
    return 2 * r, -(r * r) * (1 + ARITHMETIC), xp.zeros_like(r)


def _square_over_range(xp: Namespace, a: Interval, b: Interval) -> Interval:
    a = magnitude(xp, a)
    w = outward(xp, _square_over(xp, a.lo, b.hi), _square_over(xp, a.hi, b.lo), LIBRARY, True, a.hi <= 0)
    return only(xp, w, (b.hi > 0) | (a.lo <= 0))


def _square_over_reverse(xp: Namespace, a: Interval, b: Interval, w: Interval) -> tuple[Interval, Interval]:
    (x,) = SQUARE.reverse(xp, [a], multiply(xp, w, b), None)
    return x, factor(xp, b, w, SQUARE.interval(xp, [a], None))


SQUARE_OVER = ConvexSurface(
    side=1.0,
    value=_square_over,
    slopes=lambda xp, x, y, w: (2 * _ratio(xp, x, y), -(_ratio(xp, x, y) ** 2)),
    second=lambda xp, x, y: (2 / y, -2 * x / (y * y), 2 * x * x / (y * y * y)),
    support=_square_over_support,
    interval=_square_over_range,
    reverse=_square_over_reverse,
    monotonicity=lambda xp, a, b: ((a.lo >= 0, False), (a.hi <= 0, True)),
    within=(EVERYWHERE, NONNEGATIVE),
).operation("square_over", poles=(0.0,), formula=lambda f, x, y: x**2 / y)


def _logaddexp(xp: Namespace, x: Array, y: Array) -> Array:
    return xp.maximum(x, y) + xp.log1p(xp.exp(-or_else(xp, xp.abs(x - y), 0.0)))


def _weights(xp: Namespace, x: Array, y: Array) -> tuple[Array, Array]:
    return 1 / (1 + xp.exp(y - x)), 1 / (1 + xp.exp(x - y))


def _logaddexp_second(xp: Namespace, x: Array, y: Array) -> tuple[Array, Array, Array]:
    p, q = _weights(xp, x, y)
    return p * q, -p * q, p * q


def _logaddexp_support(xp: Namespace, x: Array, y: Array) -> Support:
    """Return the plane of two weights that add up to exactly 1. Its intercept is their entropy."""
    p = xp.floor(_weights(xp, x, y)[0] * _GRID + 0.5) * (1 / _GRID)
    entropy = -(XLOGX.value(xp, [p], None) + XLOGX.value(xp, [1 - p], None))
    return p, 1 - p, entropy * (1 - LIBRARY)


def _logaddexp_range(xp: Namespace, a: Interval, b: Interval) -> Interval:
    lo, hi = _logaddexp(xp, a.lo, b.lo), _logaddexp(xp, a.hi, b.hi)
    return Interval(down(xp, lo - COARSE * (1 + xp.abs(lo))), up(xp, hi + COARSE * (1 + xp.abs(hi))))


def _logaddexp_reverse(xp: Namespace, a: Interval, b: Interval, w: Interval) -> tuple[Interval, Interval]:
    x, y = _summands(xp, EXP, a, b, w)
    return meet(xp, x, Interval(-np.inf, w.hi)), meet(xp, y, Interval(-np.inf, w.hi))


LOGADDEXP = ConvexSurface(
    side=1.0,
    value=_logaddexp,
    slopes=lambda xp, x, y, w: _weights(xp, x, y),
    second=_logaddexp_second,
    support=_logaddexp_support,
    interval=_logaddexp_range,
    reverse=_logaddexp_reverse,
    monotonicity=lambda xp, a, b: ((True, True), (False, False)),
    noise=lambda xp, x, y: 1.0,
    slope_range=Interval(0.0, 1.0),
).operation("logaddexp", formula=lambda f, x, y: f.log(f.exp(x) + f.exp(y)))

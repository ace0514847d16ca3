"""Products and quotients of two operands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gossip_jax.bounding.operations.planes import compose, higher, opposite
from gossip_jax.bounding.operations.record import (
    Array,
    Estimator,
    Interval,
    Namespace,
    Operation,
    Plane,
    Relaxed,
)
from gossip_jax.bounding.operations.sets import clip, hull, meet, negate, outward, positive, reflect
from gossip_jax.bounding.rounding import (
    ARITHMETIC,
    HUGE,
    TINY,
    at_least,
    at_most,
    down,
    greatest,
    least,
    times,
    up,
)


def multiply(xp: Namespace, a: Interval, b: Interval) -> Interval:
    # A corner 0 * inf is NaN and is skipped: it adds nothing to the others, unless all four are like it.
    lo = hi = times(xp, a.lo, b.lo)
    for corner in a.lo * b.hi, a.hi * b.lo, a.hi * b.hi:
        lo, hi = least(xp, corner, lo), greatest(xp, corner, hi)
    return outward(
        xp,
        lo,
        hi,
        ARITHMETIC,
        ((a.lo >= 0) | (b.hi <= 0)) & ((a.hi <= 0) | (b.lo >= 0)),
        ((a.lo >= 0) | (b.lo >= 0)) & ((a.hi <= 0) | (b.hi <= 0)),
    )


def _over_positive(xp: Namespace, a: Interval, b: Interval) -> Interval:
    """a / b over the part of `b` above zero."""
    nearest = positive(xp, b.lo)
    lo = a.lo / xp.where(a.lo >= 0, b.hi, nearest)
    hi = a.hi / xp.where(a.hi <= 0, b.hi, nearest)
    return outward(xp, lo, hi, ARITHMETIC, a.lo >= 0, a.hi <= 0)


def divide(xp: Namespace, a: Interval, b: Interval, within: Interval | None = None) -> Interval:
    """a / b over b != 0. Each sign of `b` is cut to `within` on its own, so the hole between them counts."""
    right, left = _over_positive(xp, a, b), negate(_over_positive(xp, a, negate(b)))
    if within is not None:
        right, left = meet(xp, right, within), meet(xp, left, within)
    return hull(xp, right, left, b.hi > 0, b.lo < 0)


def factor(xp: Namespace, a: Interval, b: Interval, w: Interval) -> Interval:
    """The values in `a` for which a * b = w has a solution."""
    free = (b.lo <= 0) & (b.hi >= 0) & (w.lo <= 0) & (w.hi >= 0)
    cut = divide(xp, w, b, a)
    return Interval(xp.where(free, a.lo, cut.lo), xp.where(free, a.hi, cut.hi))


def _envelope(xp: Namespace, a: Interval, b: Interval) -> list[Estimator]:
    """McCormick's planes: sign * (a - x) * (b - y) >= 0 at each corner (x, y), underestimators first."""

    def ends(own: Interval, other: Interval) -> list[tuple[Array, Array]]:
        # Beside a fixed factor any finite number serves as an end.
        fixed = other.lo == other.hi
        return [(xp.where(xp.abs(x) <= HUGE, x, 0.0), (xp.abs(x) <= HUGE) | fixed) for x in own]

    of_a, of_b = ends(a, b), ends(b, a)
    planes = []
    for i, j, sign in (0, 0, 1.0), (1, 1, 1.0), (0, 1, -1.0), (1, 0, -1.0):
        (x, has_x), (y, has_y) = of_a[i], of_b[j]
        x_, y_ = (x, y) if sign > 0 else (-x, -y)
        rhs = xp.where((x == 0) | (y == 0), 0.0, up(xp, x_ * y))
        planes.append(Estimator((y_, x_), xp.full_like(rhs, -sign), xp.where(has_x & has_y, rhs, np.inf)))
    return planes


def _product_plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
    a, b = operands
    if side < 0:
        (on_a, on_b), value = _product_plane(xp, (opposite(a), b), 1.0, param)
        return Plane((-on_a, on_b), value)
    return higher(xp, *(compose(xp, (y, x), -(x * y), operands) for x, y in ((a.lo, b.lo), (a.hi, b.hi))))


def _zamora_grossmann(xp: Namespace, a: Interval, x: Array, inverse: Array) -> tuple[Array, Array, Array]:
    """(alpha, beta, rhs) with `alpha * a - beta * b - a / b <= rhs` for all b > 0; rhs is NaN unless a >= 0.

    The tangent at (x, 1 / inverse) of the convex underestimator by Zamora and Grossmann; `x` is in `a`.
    """
    roots = xp.sqrt(a.lo), xp.sqrt(a.hi)
    slope = 1 / (roots[0] + roots[1])
    t = (roots[0] + (x - a.lo) * slope) * inverse
    alpha, beta = 2 * t * slope, t * t
    # a / b + beta * b >= 2 * t * sqrt(a) for all b > 0, and less alpha * a that is least at an end of a.
    left, right = (
        times(xp, alpha, end) * (1 + ARITHMETIC) - 2 * t * root * (1 - ARITHMETIC)
        for end, root in ((a.lo, roots[0]), (a.hi, at_most(xp, roots[1], HUGE)))
    )
    rhs = xp.maximum(left, right)
    return alpha, beta, xp.where((beta > TINY) & (t > 0), rhs + (xp.abs(rhs) * ARITHMETIC + 2 * TINY), np.nan)


def _quotient_estimators(
    xp: Namespace, ranges: Sequence[Interval], w: Interval, points: Any, param: Array
) -> list[Estimator]:
    a, b = ranges
    bilinear = [Estimator((e.out, e.args[1]), e.args[0], e.rhs) for e in _envelope(xp, w, b)]  # a = w * b
    sign_a, sign_b = xp.where(a.lo < 0, -1.0, 1.0), xp.where(b.lo < 0, -1.0, 1.0)
    a, b = reflect(xp, a, a.lo < 0), reflect(xp, b, b.lo < 0)
    y = xp.maximum(clip(xp, sign_b * points[1], b), 1e-4 * xp.minimum(b.hi, 1.0))
    alpha, beta, rhs = _zamora_grossmann(xp, a, clip(xp, sign_a * points[0], a), 1 / y)
    valid = (b.lo >= 0) & (alpha <= HUGE) & (beta <= HUGE) & (xp.abs(rhs) <= HUGE)
    on_a, on_b = xp.where(valid, sign_a * alpha, 0.0), xp.where(valid, -sign_b * beta, 0.0)
    rhs = xp.where(valid, rhs, np.inf)
    return bilinear + [Estimator((on_a[k], on_b[k]), -sign_a * sign_b, rhs[k]) for k in range(len(rhs))]


def _quotient_plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
    """The best of McCormick's planes for a * (1 / b) and the tangent by Zamora and Grossmann."""
    flip = operands[1].lo < 0
    sign_a, sign_b = xp.where(flip, -side, side), xp.where(flip, -1.0, 1.0)
    a, b = (  # now side * w = a / b, with b >= 0 unless a pole lies inside
        Relaxed(*(xp.where(sign > 0, p, q) for p, q in zip(r, opposite(r), strict=True)))
        for sign, r in zip((sign_a, sign_b), operands, strict=True)
    )
    low, high = positive(xp, down(xp, 1 / b.hi)), up(xp, 1 / positive(xp, b.lo))
    touch = 1 / b.cc

    def corner(x: Array, y: Array) -> Plane:
        # a / b >= y * a + x / b - x * y, and x / b is above its tangent or its secant, by the sign of x.
        u, v = xp.where(x >= 0, touch, low), xp.where(x >= 0, touch, high)
        size = xp.abs(x) * (u + v + y)
        slope = -(x * u) * v
        plane = compose(xp, (y, slope), x * (u + v - y) - ARITHMETIC * size, (a, b))
        holds = (xp.abs(slope) > TINY) & (xp.abs(x * u) > TINY) & (touch > 0) | (x == 0)
        return Plane(plane.slopes, xp.where(holds, plane.value, -np.inf))

    alpha, beta, rhs = _zamora_grossmann(xp, Interval(a.lo, a.hi), at_least(xp, a.cv, a.lo), touch)
    curved = compose(xp, (alpha, -beta), -rhs, (a, b))
    (on_a, on_b), value = higher(xp, higher(xp, corner(a.lo, low), corner(a.hi, high)), curved)
    return Plane((sign_a * on_a, sign_b * on_b), xp.where(b.lo >= 0, value, -np.inf))


def _quotient_reverse(
    xp: Namespace, ranges: Sequence[Interval], w: Interval, param: Array
) -> tuple[Interval, ...]:
    a, b = ranges
    return meet(xp, a, multiply(xp, w, b)), factor(xp, b, w, a)


PRODUCT = Operation(
    "product",
    2,
    value=lambda xp, x, param: x[0] * x[1],
    gradient=lambda xp, x, param: (x[1], x[0]),
    interval=lambda xp, r, param: multiply(xp, *r),
    reverse=lambda xp, r, w, param: (factor(xp, r[0], r[1], w), factor(xp, r[1], r[0], w)),
    estimators=lambda xp, r, w, points, param: _envelope(xp, *r),
    plane=_product_plane,
    odd=True,
)

QUOTIENT = Operation(
    "quotient",
    2,
    value=lambda xp, x, param: xp.where(x[1] == 0, np.nan, x[0] / x[1]),
    gradient=lambda xp, x, param: (1 / x[1], -(x[0] / x[1]) / x[1]),
    interval=lambda xp, r, param: divide(xp, *r),
    reverse=_quotient_reverse,
    estimators=_quotient_estimators,
    curved=True,
    plane=_quotient_plane,
    odd=True,
)

"""Products and quotients of two operands."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.operations.planes import compose, highest, opposite
from gossip_jax.operations.record import (
    Array,
    Curvature,
    Estimator,
    Interval,
    Namespace,
    Operation,
    Plane,
    Relaxed,
)
from gossip_jax.operations.rounding import (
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
from gossip_jax.operations.sets import clip, hull, meet, negate, only, outward, positive, reflect

NEAREST_POLE = 1e-4  # a tangent nearer to a pole, as a share of the range up to 1, is too steep for an LP
_SQUARABLE = 1e-150  # the square of a smaller number may underflow


def multiply(xp: Namespace, a: Interval, b: Interval) -> Interval:
    # A corner 0 * inf is NaN. It is skipped, unless it comes first: then that end is infinite, or else a
    # factor is exactly zero, and `outward` gives either.
    corners = a.lo * b.lo, a.hi * b.hi, a.hi * b.lo, a.lo * b.hi
    lo, hi = corners[0], corners[-1]
    for k in range(1, 4):
        lo, hi = least(xp, corners[k], lo), greatest(xp, corners[3 - k], hi)
    nonnegative = ((a.lo >= 0) | (b.hi <= 0)) & ((a.hi <= 0) | (b.lo >= 0))
    nonpositive = ((a.lo >= 0) | (b.lo >= 0)) & ((a.hi <= 0) | (b.hi <= 0))
    return outward(xp, lo, hi, ARITHMETIC, nonnegative, nonpositive)


def _over_positive(xp: Namespace, a: Interval, b: Interval) -> Interval:
    """Divide by the part of `b` above zero."""
    nearest = positive(xp, b.lo)
    lo = a.lo / xp.where(a.lo >= 0, b.hi, nearest)
    hi = a.hi / xp.where(a.hi <= 0, b.hi, nearest)
    return outward(xp, lo, hi, ARITHMETIC, a.lo >= 0, a.hi <= 0)


def divide(xp: Namespace, a: Interval, b: Interval) -> Interval:
    """Divide by the values of `b` other than zero."""
    w = _over_positive(xp, reflect(xp, a, b.lo < 0), reflect(xp, b, b.lo < 0))
    pole = (b.lo < 0) & (b.hi > 0) & ((a.lo < 0) | (a.hi > 0))
    w = Interval(xp.where(pole, -np.inf, w.lo), xp.where(pole, np.inf, w.hi))
    return only(xp, w, (b.lo < 0) | (b.hi > 0))


def factor(xp: Namespace, a: Interval, b: Interval, w: Interval) -> Interval:
    """Return the values in `a` for which a * b = w has a solution."""
    free = (b.lo <= 0) & (b.hi >= 0) & (w.lo <= 0) & (w.hi >= 0)
    # Each sign of `b` is cut to `a` on its own, so the hole between them counts.
    right = _over_positive(xp, w, b)
    left = negate(_over_positive(xp, w, negate(b)))
    cut = hull(xp, meet(xp, right, a), meet(xp, left, a), b.hi > 0, b.lo < 0)
    return Interval(xp.where(free, a.lo, cut.lo), xp.where(free, a.hi, cut.hi))


def _envelope(xp: Namespace, a: Interval, b: Interval) -> list[Estimator]:
    """Return McCormick's planes sign * (a - x) * (b - y) >= 0 for the corners (x, y), lower ones first."""

    def ends(own: Interval, other: Interval) -> list[tuple[Array, Array]]:
        # Beside a fixed factor any finite number serves as an end.
        fixed = other.lo == other.hi
        return [(xp.where(xp.abs(x) <= HUGE, x, 0.0), (xp.abs(x) <= HUGE) | fixed) for x in own]

    of_a, of_b = ends(a, b), ends(b, a)
    planes = []
    for i, j, sign in (0, 0, 1.0), (1, 1, 1.0), (0, 1, -1.0), (1, 0, -1.0):
        x, has_x = of_a[i]
        y, has_y = of_b[j]
        on_a, on_b = (y, x) if sign > 0 else (-y, -x)
        rhs = xp.where((x == 0) | (y == 0), 0.0, up(xp, on_b * y))
        rhs = xp.where(has_x & has_y, rhs, np.inf)
        planes.append(Estimator((on_a, on_b), xp.full_like(rhs, -sign), rhs))
    return planes


def _product_plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
    a, b = operands
    if side < 0:
        (on_a, on_b), value = _product_plane(xp, (opposite(a), b), 1.0, param)
        return Plane((-on_a, on_b), value)
    return highest(xp, *(compose(xp, (y, x), -(x * y), operands) for x, y in ((a.lo, b.lo), (a.hi, b.hi))))


def _zamora_grossmann(xp: Namespace, a: Interval, x: Array, inverse: Array) -> tuple[Array, Array, Array]:
    """Return the tangent at (x, 1 / inverse) of Zamora and Grossmann's underestimator, for `x` in `a`.

    It is (alpha, beta, rhs) with `alpha * a - beta * b - a / b <= rhs` for b > 0. Unless a >= 0, rhs is NaN.
    """
    roots = xp.sqrt(a.lo), xp.sqrt(a.hi)
    slope = 1 / (roots[0] + roots[1])
    t = (roots[0] + (x - a.lo) * slope) * inverse
    alpha = 2 * t * slope
    beta = t * t
    # a / b + beta * b >= 2 * t * sqrt(a) for all b > 0, and less alpha * a that is least at an end of a.
    left, right = (
        times(xp, alpha, end) * (1 + ARITHMETIC) - 2 * t * root * (1 - ARITHMETIC)
        for end, root in ((a.lo, roots[0]), (a.hi, at_most(xp, roots[1], HUGE)))
    )
    rhs = xp.maximum(left, right)
    return alpha, beta, xp.where((beta > TINY) & (t > 0), rhs + (xp.abs(rhs) * ARITHMETIC + 2 * TINY), np.nan)


def _quotient_estimators(
    xp: Namespace, ranges: Sequence[Interval], w: Interval, points: Array, param: Array
) -> list[Estimator]:
    a, b = ranges
    bilinear = [Estimator((e.out, e.args[1]), e.args[0], e.rhs) for e in _envelope(xp, w, b)]  # a = w * b
    sign_a, sign_b = xp.where(a.lo < 0, -1.0, 1.0), xp.where(b.lo < 0, -1.0, 1.0)
    a, b = reflect(xp, a, a.lo < 0), reflect(xp, b, b.lo < 0)
    y = xp.maximum(clip(xp, sign_b * points[1], b), NEAREST_POLE * xp.minimum(b.hi, 1.0))
    alpha, beta, rhs = _zamora_grossmann(xp, a, clip(xp, sign_a * points[0], a), 1 / y)
    valid = (b.lo >= 0) & (alpha <= HUGE) & (beta <= HUGE) & (xp.abs(rhs) <= HUGE)
    on_a = xp.where(valid, sign_a * alpha, 0.0)
    on_b = xp.where(valid, -sign_b * beta, 0.0)
    rhs = xp.where(valid, rhs, np.inf)
    return bilinear + [Estimator((on_a[k], on_b[k]), -sign_a * sign_b, rhs[k]) for k in range(len(rhs))]


def _reflected(xp: Namespace, a: Relaxed, where: Array) -> Relaxed:
    return Relaxed(*(xp.where(where, p, q) for p, q in zip(opposite(a), a, strict=True)))


def _reciprocal(xp: Namespace, b: Relaxed) -> tuple[Relaxed, Array, Array]:
    """Relax 1 / b for b > 0, and say how steeply its tangent and its secant fall.

    The pads leave room for those slopes to be rounded once more. A slope that would underflow is zero.
    """
    low, high = down(xp, 1 / b.hi, limit=0.0), up(xp, 1 / positive(xp, b.lo))
    touch = xp.where(1 / b.cc > _SQUARABLE, 1 / b.cc, 0.0)
    fall = xp.where(low * high > TINY, low * high, 0.0)
    chord = (low + high - fall * b.cv) + 2 * ARITHMETIC * (low + high + xp.abs(fall * b.cv))
    return Relaxed(low, high, touch * (1 - ARITHMETIC), chord), touch * touch, fall


def _quotient_plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
    """Return the best of McCormick's planes for a * (1 / b) and the tangent by Zamora and Grossmann."""
    flip = operands[1].lo < 0
    a, b = (_reflected(xp, r, flip) for r in operands)  # now b >= 0, unless a pole lies inside
    inverse, tangent, secant = _reciprocal(xp, b)
    (on_a, x), value = _product_plane(xp, (a, inverse), side, param)
    fall = xp.where(xp.signbit(x), secant, tangent)
    steepness = xp.abs(x * fall)
    holds = (steepness > TINY) & (steepness <= HUGE) | (x == 0) & (fall <= HUGE) | (fall == 0)
    bilinear = Plane((on_a, -(x * fall)), xp.where(holds, value, -np.inf))

    # Only one side of |a| / b is curved, so both sides share this work.
    negative = a.lo < 0
    size = _reflected(xp, a, negative)
    alpha, beta, rhs = _zamora_grossmann(xp, Interval(*size[:2]), at_least(xp, size.cv, size.lo), 1 / b.cc)
    curved = negative if side < 0 else ~negative
    value = xp.where(curved, compose(xp, (alpha, -beta), -rhs, (size, b)).value, -np.inf)
    slopes, value = highest(xp, bilinear, Plane((side * alpha, -beta), value))
    return Plane(tuple(xp.where(flip, -s, s) for s in slopes), xp.where(b.lo >= 0, value, -np.inf))


def _product_curvature(xp: Namespace, ranges: Sequence[Interval], param: Array) -> Curvature:
    """Say that a product is neither convex nor concave, and moves in each factor by the other's sign."""
    a, b = ranges
    never = xp.zeros_like(a.lo, dtype=bool)
    falling = (b.lo < 0) & (b.hi <= 0), (a.lo < 0) & (a.hi <= 0)
    return Curvature(never, never, (b.lo >= 0, a.lo >= 0), falling)


def _quotient_curvature(xp: Namespace, ranges: Sequence[Interval], param: Array) -> Curvature:
    never, _, rising, falling = _product_curvature(xp, ranges, param)
    one_sided = rising[0] | falling[0]
    return Curvature(never, never, (rising[0], falling[1] & one_sided), (falling[0], rising[1] & one_sided))


def _quotient_hessian(xp: Namespace, x: Sequence[Array], param: Array) -> Sequence[Sequence[Array]]:
    mixed = -1 / (x[1] * x[1])
    return (0.0, mixed), (mixed, -2 * mixed * (x[0] / x[1]))


PRODUCT = Operation(
    "product",
    2,
    value=lambda xp, x, param: x[0] * x[1],
    derivative=lambda xp, x, w, param: (x[1], x[0]),
    hessian=lambda xp, x, param: ((0.0, 1.0), (1.0, 0.0)),
    curvature=_product_curvature,
    interval=lambda xp, r, param: multiply(xp, *r),
    reverse=lambda xp, r, w, param: (factor(xp, r[0], r[1], w), factor(xp, r[1], r[0], w)),
    estimators=lambda xp, r, w, points, param: _envelope(xp, *r),
    plane=_product_plane,
)

QUOTIENT = Operation(
    "quotient",
    2,
    value=lambda xp, x, param: xp.where(x[1] == 0, np.nan, x[0] / x[1]),
    derivative=lambda xp, x, w, param: (1 / x[1], -(x[0] / x[1]) / x[1]),
    hessian=_quotient_hessian,
    curvature=_quotient_curvature,
    interval=lambda xp, r, param: divide(xp, *r),
    reverse=lambda xp, r, w, param: (meet(xp, r[0], multiply(xp, w, r[1])), factor(xp, r[1], w, r[0])),
    estimators=_quotient_estimators,
    curved=True,
    plane=_quotient_plane,
    poles=(0.0,),
)

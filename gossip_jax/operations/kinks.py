"""|x| and the ramp max(x, 0). Each is max(x, left * x), for a slope `left` of -1 or 0."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gossip_jax.operations.planes import compose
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
from gossip_jax.operations.rounding import HUGE, or_else, up
from gossip_jax.operations.sets import magnitude, meet, only, positive, with_magnitude


def _chord(xp: Namespace, a: Interval, left: float) -> tuple[Array, Array]:
    """(slope, intercept) of the secant above the function, or of its limit when an end is infinite."""
    slope = or_else(xp, xp.clip((a.hi - left * a.lo) / (a.hi - a.lo), left, 1.0), 0.0)
    slope = xp.where((a.lo >= 0) | (a.hi > HUGE), 1.0, xp.where((a.hi <= 0) | (a.lo < -HUGE), left, slope))
    at_lo = xp.where((a.lo >= 0) | (slope == left), 0.0, up(xp, -a.lo * (slope - left)))
    at_hi = xp.where((a.hi <= 0) | (slope == 1), 0.0, up(xp, a.hi * (1 - slope)))
    return slope, xp.maximum(at_lo, at_hi)


def _kink(
    name: str, left: float, image: Callable[..., Interval], cut: Callable[..., Interval], **facts: Any
) -> Operation:
    def estimators(xp: Namespace, r: Sequence[Interval], w: Interval, points: Any, param: Array) -> list:
        slope, intercept = _chord(xp, r[0], left)
        one, zero = xp.ones_like(slope), xp.zeros_like(slope)
        return [
            Estimator((one,), -one, zero),
            Estimator((left * one,), -one, zero),
            Estimator((-slope,), one, intercept),
        ]

    def plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
        lo, hi, cv, cc = operands[0]
        if side > 0:
            return compose(xp, (xp.where(cv > 0, 1.0, xp.where(cc < 0, left, 0.0)),), 0.0, operands)
        slope, intercept = _chord(xp, Interval(lo, hi), left)
        return compose(xp, (-slope,), -intercept, operands)

    def curvature(xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
        right, other = r[0].lo >= 0, r[0].hi <= 0
        return Curvature(xp.ones_like(right), right | other, (right | (left == 0),), (other,))

    return Operation(
        name,
        1,
        value=lambda xp, x, param: xp.abs(x[0]) if left else xp.maximum(x[0], 0.0),
        derivative=lambda xp, x, w, param: (xp.sign(x[0]) if left else xp.maximum(xp.sign(x[0]), 0.0),),
        hessian=lambda xp, x, param: ((0.0,),),
        curvature=curvature,
        interval=lambda xp, r, param: image(xp, r[0]),
        reverse=lambda xp, r, w, param: (cut(xp, r[0], w),),
        estimators=estimators,
        plane=plane,
        **facts,
    )


def _ramp_reverse(xp: Namespace, a: Interval, w: Interval) -> Interval:
    return only(xp, meet(xp, a, Interval(xp.where(w.lo > 0, w.lo, -np.inf), w.hi)), w.hi >= 0)


ABS = _kink(
    "abs",
    -1.0,
    magnitude,
    lambda xp, a, w: with_magnitude(xp, a, Interval(positive(xp, w.lo), w.hi)),
    names=("abs", "absolute", "fabs"),
)
RAMP = _kink(
    "ramp",
    0.0,
    lambda xp, a: Interval(positive(xp, a.lo), positive(xp, a.hi)),
    _ramp_reverse,
    formula=lambda f, x: 0.5 * (x + f.abs(x)),
)

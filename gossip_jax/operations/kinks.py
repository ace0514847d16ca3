"""|x| and the ramp max(x, 0)."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.operations.curves import Curve, Line, Shape
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE, or_else, up
from gossip_jax.operations.sets import magnitude, meet, only, positive, with_magnitude


@dataclass(frozen=True, kw_only=True)
class Kink(Curve):
    """max(x, left * x): its two pieces lie below it, and the secant above."""

    left: float  # the slope for x < 0, which is -1 or 0
    curved = False

    def shape(self, xp: Namespace, a: Interval) -> Shape:
        return True, (a.lo >= 0) | (a.hi <= 0), (a.lo >= 0) | (self.left == 0), a.hi <= 0

    def _secant(self, xp: Namespace, a: Interval) -> Line:
        """Return the secant, or its limit when an end is infinite."""
        slope = or_else(xp, xp.clip((a.hi - self.left * a.lo) / (a.hi - a.lo), self.left, 1.0), 0.0)
        slope = xp.where((a.hi <= 0) | (a.lo < -HUGE), self.left, slope)
        slope = xp.where((a.lo >= 0) | (a.hi > HUGE), 1.0, slope)
        at_lo = xp.where((a.lo >= 0) | (slope == self.left), 0.0, up(xp, -a.lo * (slope - self.left)))
        at_hi = xp.where((a.hi <= 0) | (slope == 1), 0.0, up(xp, a.hi * (1 - slope)))
        return Line(-1.0, -slope, -xp.maximum(at_lo, at_hi))

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        secant = self._secant(xp, a)
        one = xp.ones_like(secant.slope)
        return [Line(1.0, one, -0.0 * one), Line(1.0, self.left * one, -0.0 * one), secant]

    def lines_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> list[Line]:
        if side < 0:
            return [self._secant(xp, a)]
        return [Line(1.0, xp.where(between.lo > 0, 1.0, xp.where(between.hi < 0, self.left, 0.0)), 0.0)]


def _ramp_reverse(xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
    return only(xp, meet(xp, a, Interval(xp.where(w.lo > 0, w.lo, -np.inf), w.hi)), w.hi >= 0)


ABS = Kink(
    value=lambda xp, x, c: xp.abs(x),
    slope=lambda xp, x, y, c: xp.sign(x),
    interval=lambda xp, a, c: magnitude(xp, a),
    reverse=lambda xp, a, w, c: with_magnitude(xp, a, Interval(positive(xp, w.lo), w.hi)),
    left=-1.0,
).operation("abs", names=("abs", "absolute", "fabs"))

RAMP = Kink(
    value=lambda xp, x, c: xp.maximum(x, 0.0),
    slope=lambda xp, x, y, c: xp.maximum(xp.sign(x), 0.0),
    interval=lambda xp, a, c: Interval(positive(xp, a.lo), positive(xp, a.hi)),
    reverse=_ramp_reverse,
    left=0.0,
).operation("ramp", formula=lambda f, x: 0.5 * (x + f.abs(x)))

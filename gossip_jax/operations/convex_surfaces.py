"""The template for functions of two operands that are convex or concave.

On one side lie the function's own tangent planes. On the other its envelope is that of the box's corners.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.operations.planes import compose, highest
from gossip_jax.operations.record import (
    EVERYWHERE,
    Array,
    Curvature,
    Estimator,
    Interval,
    Namespace,
    Operation,
    Plane,
    Relaxed,
)
from gossip_jax.operations.rounding import COARSE, HUGE, TINY
from gossip_jax.operations.sets import chord_slope, clip, finite_ends, meet, only, positive

Support = tuple[Array, Array, Array]  # slopes and intercept of a plane; it holds only if all are finite
_NEAREST_EDGE = 1e-7  # tangents keep this far from a domain's edge at 0, where slopes are infinite


@dataclass(frozen=True, kw_only=True)
class ConvexSurface:
    """f(x, y), where side * f is convex. Every rule takes `xp`, then x and y or their ranges."""

    side: float
    value: Callable[..., Array]  # or its limit at the edge of the domain
    slopes: Callable[..., tuple[Array, Array]]  # it also takes f(x, y)
    second: Callable[..., tuple[Array, Array, Array]]  # in x twice, in x and y, in y twice
    support: Callable[..., Support]  # exactly under side * f on the whole domain, and tight at (x, y)
    interval: Callable[..., Interval]  # over ranges inside the domain
    reverse: Callable[..., tuple[Interval, Interval]]  # (xp, ranges inside the domain, range of f)
    monotonicity: Callable[..., tuple[tuple[Array, Array], tuple[Array, Array]]]  # rising, falling
    within: tuple[Interval, Interval] = (EVERYWHERE, EVERYWHERE)  # each is that, or NONNEGATIVE
    # the error of `value` is at most COARSE times its own size plus this
    noise: Callable[..., Array] = lambda xp, x, y: 0.0
    # the least and the greatest slope of side * f in either operand, if they are finite
    slope_range: Interval | None = None

    def _inside(self, xp: Namespace, ranges: Sequence[Interval]) -> list[Interval]:
        return [
            a if limits is EVERYWHERE else Interval(positive(xp, a.lo), positive(xp, a.hi))
            for a, limits in zip(ranges, self.within, strict=True)
        ]

    def _tangent(self, xp: Namespace, box: Sequence[Interval], point: Sequence[Array]) -> Support:
        def placed(x: Array, a: Interval, limits: Interval) -> Array:
            x = clip(xp, x, a)
            return x if limits is EVERYWHERE else xp.maximum(x, _NEAREST_EDGE * xp.minimum(a.hi, 1.0))

        return _checked(xp, *self.support(xp, *map(placed, point, box, self.within)))

    def _secants(self, xp: Namespace, a: Interval, b: Interval) -> list[Support]:
        """Return two planes under -side * f, each lowered until it clears all four corners.

        Towards an infinite end they have the steepest slope there is, so the finite corners are enough.
        """
        given = a, b
        if self.slope_range:
            a, b = _finite_part(xp, a), _finite_part(xp, b)
        corners = [(x, y, -self.side * self.value(xp, x, y)) for x in a for y in b]
        h00, h01, h10, h11 = (height for *_, height in corners)
        along_a = chord_slope(xp, a, h00, h10), chord_slope(xp, a, h01, h11)
        along_b = chord_slope(xp, b, h00, h01), chord_slope(xp, b, h10, h11)
        secants = []
        for k, p in enumerate(along_a):
            q = xp.where(h00 + h11 >= h01 + h10, along_b[k], along_b[1 - k])  # by the lower diagonal
            if self.slope_range:
                p = _open_slope(xp, given[0], self.slope_range, p)
                q = _open_slope(xp, given[1], self.slope_range, q)
            clearances = []
            for x, y, h in corners:
                size = xp.abs(h) + xp.abs(p * x) + xp.abs(q * y) + self.noise(xp, x, y)
                clearances.append(h - p * x - q * y - COARSE * size)
            secants.append(_checked(xp, p, q, functools.reduce(xp.minimum, clearances) - 4 * TINY))
        return secants

    def _value(self, xp: Namespace, x: Sequence[Array], param: Array) -> Array:
        return xp.where((x[0] >= self.within[0].lo) & (x[1] >= self.within[1].lo), self.value(xp, *x), np.nan)

    def _hessian(self, xp: Namespace, x: Sequence[Array], param: Array) -> Sequence[Sequence[Array]]:
        first, mixed, last = self.second(xp, *x)
        return (first, mixed), (mixed, last)

    def _curvature(self, xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
        yes = xp.ones_like(r[0].lo, dtype=bool)
        rising, falling = ((p & yes, q & yes) for p, q in self.monotonicity(xp, *self._inside(xp, r)))
        return Curvature(yes & (self.side > 0), yes & (self.side < 0), rising, falling)

    def _interval(self, xp: Namespace, r: Sequence[Interval], param: Array) -> Interval:
        reached = (r[0].hi >= self.within[0].lo) & (r[1].hi >= self.within[1].lo)
        return only(xp, self.interval(xp, *self._inside(xp, r)), reached)

    def _reverse(self, xp: Namespace, r: Sequence[Interval], w: Interval) -> tuple[Interval, ...]:
        box = self._inside(xp, r)
        cuts = zip(r, box, self.reverse(xp, *box, w), strict=True)
        return tuple(meet(xp, meet(xp, given, inside), cut) for given, inside, cut in cuts)

    def _estimators(self, xp: Namespace, r: Sequence[Interval], points: Array) -> list[Estimator]:
        box = self._inside(xp, r)
        corners = zip(*itertools.product(*(finite_ends(xp, a) for a in box)), strict=True)
        at = [xp.concatenate([xp.stack(ends), p]) for ends, p in zip(corners, points, strict=True)]
        planes = [(self.side, tangent) for tangent in zip(*self._tangent(xp, box, at), strict=True)]
        planes += [(-self.side, secant) for secant in self._secants(xp, *box)]
        return [Estimator((p, q), xp.full_like(p, -side), -c) for side, (p, q, c) in planes]

    def _plane(self, xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
        box = self._inside(xp, [Interval(a.lo, a.hi) for a in operands])
        middle = [0.5 * a.cv + 0.5 * a.cc for a in operands]
        planes = [self._tangent(xp, box, middle)] if side == self.side else self._secants(xp, *box)
        return highest(xp, *(compose(xp, (p, q), c, operands) for p, q, c in planes))

    def operation(self, name: str, **facts: Any) -> Operation:
        """Return the record. `facts` are those of its fields that the template cannot derive."""
        return Operation(
            name,
            2,
            value=self._value,
            derivative=lambda xp, x, w, param: self.slopes(xp, *x, w),
            hessian=self._hessian,
            curvature=self._curvature,
            interval=self._interval,
            reverse=lambda xp, r, w, param: self._reverse(xp, r, w),
            estimators=lambda xp, r, w, points, param: self._estimators(xp, r, points),
            curved=True,
            plane=self._plane,
            domain=self.within[1],
            breaks=lambda r, param: r[0].lo < self.within[0].lo,
            **facts,
        )


def _finite_part(xp: Namespace, a: Interval) -> Interval:
    """Shrink a range with one infinite end to its other end."""
    return Interval(xp.where(a.lo < -HUGE, a.hi, a.lo), xp.where(a.hi > HUGE, a.lo, a.hi))


def _open_slope(xp: Namespace, a: Interval, slopes: Interval, chord: Array) -> Array:
    return xp.where(a.hi > HUGE, -slopes.hi, xp.where(a.lo < -HUGE, -slopes.lo, chord))


def _checked(xp: Namespace, p: Array, q: Array, c: Array) -> Support:
    holds = (xp.abs(p) <= HUGE) & (xp.abs(q) <= HUGE) & (xp.abs(c) <= HUGE)
    return xp.where(holds, p, 0.0), xp.where(holds, q, 0.0), xp.where(holds, c, -np.inf)

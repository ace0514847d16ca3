"""The template for functions of two operands that are convex or concave.

On one side lie the function's own tangent planes. On the other its envelope is that of the box's corners.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.operations.curves import finite_ends
from gossip_jax.operations.planes import compose, higher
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
from gossip_jax.operations.sets import clip, meet, only, positive

Sheet = tuple[Array, Array, Array]  # slopes and intercept of a plane; it holds only if all are finite
_NEAREST_EDGE = 1e-7  # tangents keep this far from a domain's edge at 0, where slopes are infinite


@dataclass(frozen=True, kw_only=True)
class Dish:
    """f(x, y), where side * f is convex. Every rule takes `xp`, then x and y or their ranges."""

    side: float
    value: Callable[..., Array]  # or its limit at the edge of the domain
    slopes: Callable[..., tuple[Array, Array]]
    second: Callable[..., tuple[Array, Array, Array]]  # in x twice, in x and y, in y twice
    support: Callable[..., Sheet]  # under side * f on the whole domain, in exact arithmetic; tight at (x, y)
    interval: Callable[..., Interval]  # over ranges inside the domain
    reverse: Callable[..., tuple[Interval, Interval]]  # (xp, ranges inside the domain, range of f)
    trends: Callable[..., tuple[tuple[Array, Array], tuple[Array, Array]]]  # where f rises, and falls
    within: tuple[Interval, Interval] = (EVERYWHERE, EVERYWHERE)  # each is that, or NONNEGATIVE
    # the error of `value` is at most COARSE times its own size plus this
    noise: Callable[..., Array] = lambda xp, x, y: 0.0

    def _inside(self, xp: Namespace, ranges: Sequence[Interval]) -> list[Interval]:
        return [
            a if limits is EVERYWHERE else Interval(positive(xp, a.lo), positive(xp, a.hi))
            for a, limits in zip(ranges, self.within, strict=True)
        ]

    def _tangent(self, xp: Namespace, box: Sequence[Interval], point: Sequence[Array]) -> Sheet:
        def placed(x: Array, a: Interval, limits: Interval) -> Array:
            x = clip(xp, x, a)
            return x if limits is EVERYWHERE else xp.maximum(x, _NEAREST_EDGE * xp.minimum(a.hi, 1.0))

        return self.support(xp, *map(placed, point, box, self.within))

    def _lids(self, xp: Namespace, a: Interval, b: Interval) -> list[Sheet]:
        """Two planes under -side * f, each lowered until it clears all four corners."""
        corners = [(x, y, -self.side * self.value(xp, x, y)) for x in a for y in b]
        h00, h01, h10, h11 = (height for *_, height in corners)
        along_a = [xp.where(a.hi > a.lo, rise / (a.hi - a.lo), 0.0) for rise in (h10 - h00, h11 - h01)]
        along_b = [xp.where(b.hi > b.lo, rise / (b.hi - b.lo), 0.0) for rise in (h01 - h00, h11 - h10)]
        lids = []
        for k, p in enumerate(along_a):
            q = xp.where(h00 + h11 >= h01 + h10, along_b[k], along_b[1 - k])
            clearances = [
                h
                - p * x
                - q * y
                - COARSE * (xp.abs(h) + xp.abs(p * x) + xp.abs(q * y) + self.noise(xp, x, y))
                for x, y, h in corners
            ]
            lids.append((p, q, functools.reduce(xp.minimum, clearances) - 4 * TINY))
        return lids

    def operation(self, name: str, **facts: Any) -> Operation:
        def value(xp: Namespace, x: Sequence[Array], param: Array) -> Array:
            return xp.where(
                (x[0] >= self.within[0].lo) & (x[1] >= self.within[1].lo), self.value(xp, *x), np.nan
            )

        def hessian(xp: Namespace, x: Sequence[Array], param: Array) -> Sequence[Sequence[Array]]:
            first, mixed, last = self.second(xp, *x)
            return (first, mixed), (mixed, last)

        def curvature(xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
            yes = xp.ones_like(r[0].lo, dtype=bool)
            rising, falling = ((p & yes, q & yes) for p, q in self.trends(xp, *self._inside(xp, r)))
            return Curvature(yes & (self.side > 0), yes & (self.side < 0), rising, falling)

        def interval(xp: Namespace, r: Sequence[Interval], param: Array) -> Interval:
            reached = (r[0].hi >= self.within[0].lo) & (r[1].hi >= self.within[1].lo)
            return only(xp, self.interval(xp, *self._inside(xp, r)), reached)

        def reverse(xp: Namespace, r: Sequence[Interval], w: Interval, param: Array) -> tuple[Interval, ...]:
            box = self._inside(xp, r)
            cuts = zip(r, box, self.reverse(xp, *box, w), strict=True)
            return tuple(meet(xp, meet(xp, given, inside), cut) for given, inside, cut in cuts)

        def estimators(xp: Namespace, r: Sequence[Interval], w: Interval, points: Any, param: Array) -> list:
            a, b = box = self._inside(xp, r)
            corners = zip(*((x, y) for x in finite_ends(xp, a) for y in finite_ends(xp, b)), strict=True)
            at = [xp.concatenate([xp.stack(ends), p]) for ends, p in zip(corners, points, strict=True)]
            tangents = _checked(xp, self._tangent(xp, box, at))
            sheets = [(self.side, sheet) for sheet in zip(*tangents, strict=True)]
            sheets += [(-self.side, _checked(xp, sheet)) for sheet in self._lids(xp, a, b)]
            return [Estimator((p, q), xp.full_like(p, -side), -c) for side, (p, q, c) in sheets]

        def plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
            box = self._inside(xp, [Interval(a.lo, a.hi) for a in operands])
            middle = [0.5 * a.cv + 0.5 * a.cc for a in operands]
            sheets = [self._tangent(xp, box, middle)] if side == self.side else self._lids(xp, *box)
            planes = [compose(xp, (p, q), c, operands) for p, q, c in (_checked(xp, s) for s in sheets)]
            return functools.reduce(functools.partial(higher, xp), planes)

        return Operation(
            name,
            2,
            value=value,
            derivative=lambda xp, x, w, param: self.slopes(xp, *x, w),
            hessian=hessian,
            curvature=curvature,
            interval=interval,
            reverse=reverse,
            estimators=estimators,
            curved=True,
            plane=plane,
            domain=self.within[1],
            breaks=lambda r, param: r[0].lo < self.within[0].lo,
            **facts,
        )


def _checked(xp: Namespace, sheet: Sheet) -> Sheet:
    p, q, c = sheet
    holds = (xp.abs(p) <= HUGE) & (xp.abs(q) <= HUGE) & (xp.abs(c) <= HUGE)
    return xp.where(holds, p, 0.0), xp.where(holds, q, 0.0), xp.where(holds, c, -np.inf)

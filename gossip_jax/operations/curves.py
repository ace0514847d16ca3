"""What the templates for functions of one operand share: a record is derived from supporting lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.operations.planes import compose
from gossip_jax.operations.record import (
    EVERYWHERE,
    NONNEGATIVE,
    Array,
    Curvature,
    Estimator,
    Interval,
    Namespace,
    Operation,
    Plane,
    Relaxed,
)
from gossip_jax.operations.rounding import HUGE, LIBRARY, TINY, up
from gossip_jax.operations.sets import clip, meet, positive

FLAT = 1e-290  # a smaller slope may have lost its digits to underflow


class Line(NamedTuple):
    """`side * f(x) >= slope * x + intercept` over a range. No line holds unless both numbers are finite."""

    side: Array  # 1 below the graph, -1 above it
    slope: Array
    intercept: Array


def checked_line(xp: Namespace, side: Array, slope: Array, intercept: Array, valid: Array = True) -> Line:
    """The line, with a zero slope and an intercept of -inf where it does not hold."""
    valid = valid & (xp.abs(slope) <= HUGE) & (xp.abs(intercept) <= HUGE)
    return Line(side, xp.where(valid, slope, 0.0), xp.where(valid, intercept, -np.inf))


def finite_ends(xp: Namespace, a: Interval) -> Interval:
    """The ends of `a`, with a nearby point standing in for an infinite one."""
    return Interval(
        xp.where(a.lo >= -HUGE, a.lo, 2 * xp.minimum(a.hi, 0.0) - 1),
        xp.where(a.hi <= HUGE, a.hi, 2 * xp.maximum(a.lo, 0.0) + 1),
    )


def unstack(xp: Namespace, line: Line) -> list[Line]:
    return [Line(*row) for row in zip(*xp.broadcast_arrays(*line), strict=True)]


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A differentiable function f(x; c), where c is the operation's parameter if it has one."""

    value: Callable[..., Array]  # (xp, x, c) -> f(x), or its limit at the edge of the domain
    slope: Callable[..., Array]  # (xp, x, f(x), c) -> f'(x)
    second: Callable[..., Array]  # (xp, x, f(x), c) -> f''(x)
    interval: Callable[..., Interval]  # (xp, range, c) -> outward-rounded range of f
    reverse: Callable[..., Interval] | None = None  # (xp, range, range of f, c); by default from the lines
    within: Interval = EVERYWHERE  # the closure of the domain
    poles: tuple[float, ...] = ()
    pad: float = LIBRARY  # covers the relative errors of `value` and `slope`
    unit: float = 1.0  # the length over which a slope's rounding error acts near x = 0

    def domain(self, xp: Namespace, a: Interval) -> Interval:
        if self.within is NONNEGATIVE:
            return Interval(xp.where(a.lo > 0, a.lo, 0.0), a.hi)
        return a if self.within is EVERYWHERE else meet(xp, a, self.within)

    def shape(self, xp: Namespace, a: Interval) -> tuple[Array, Array, Array, Array]:
        """Whether f is convex, concave, rising and falling over a range inside the domain."""
        raise NotImplementedError

    def through(self, xp: Namespace, x: Array, y: Array, slope: Array) -> Array:
        """The intercept of the line through (x, y), lowered to cover the errors of y and of a derivative."""
        return y - slope * x - (self.pad * (xp.abs(y) + xp.abs(slope) * (xp.abs(x) + self.unit)) + TINY)

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        """The lines that touch at both ends of `a` and near `points`."""
        raise NotImplementedError

    def line_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> Line:
        """The line that supports the convex envelope of side * f where that is least within `between`."""
        raise NotImplementedError

    def _cut_by_lines(self, xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
        """One interval Newton step from each end, along each line."""
        a = cut = self.domain(xp, a)
        for side, slope, intercept in self.lines(xp, a, None, c):
            room = up(xp, xp.where(side > 0, w.hi, -w.lo) - intercept)
            limit = up(xp, room / xp.abs(slope))
            allowed = Interval(xp.where(slope < 0, -limit, -np.inf), xp.where(slope > 0, limit, np.inf))
            cut = meet(xp, cut, allowed)
        return cut

    def operation(self, name: str, **facts: Any) -> Operation:
        """The record. `facts` are those of its fields that no template can derive."""

        def first(param: Array) -> Array:
            return None if param is None or len(param) == 0 else param[0]

        def value(xp: Namespace, x: Sequence[Array], param: Array) -> Array:
            y = self.value(xp, x[0], first(param))
            if self.within is not EVERYWHERE:
                y = xp.where((x[0] >= self.within.lo) & (x[0] <= self.within.hi), y, np.nan)
            for pole in self.poles:
                y = xp.where(x[0] == pole, np.nan, y)
            return y

        def hessian(xp: Namespace, x: Sequence[Array], param: Array) -> tuple[tuple[Array]]:
            return ((self.second(xp, x[0], self.value(xp, x[0], first(param)), first(param)),),)

        def curvature(xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
            *masks, _ = xp.broadcast_arrays(
                *map(xp.asarray, (*self.shape(xp, self.domain(xp, r[0])), r[0].lo))
            )
            return Curvature(masks[0], masks[1], (masks[2],), (masks[3],))

        def reverse(xp: Namespace, r: Sequence[Interval], w: Interval, param: Array) -> tuple[Interval, ...]:
            return ((self.reverse or self._cut_by_lines)(xp, r[0], w, first(param)),)

        def estimators(
            xp: Namespace, r: Sequence[Interval], w: Interval, points: Any, param: Array
        ) -> list[Estimator]:
            lines = self.lines(xp, self.domain(xp, r[0]), points[0], first(param))
            return [Estimator((s,), xp.broadcast_to(-side, s.shape), -b) for side, s, b in lines]

        def plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
            lo, hi, cv, cc = operands[0]
            if (
                self.within is NONNEGATIVE
            ):  # as in the interval rule, so that XLA shares the values at the ends
                lo, hi = positive(xp, lo), positive(xp, hi)
            elif self.within is not EVERYWHERE:
                lo, hi = clip(xp, lo, self.within), clip(xp, hi, self.within)
            line = self.line_at(xp, Interval(lo, hi), Interval(cv, cc), side, first(param))
            return compose(xp, (line.slope,), line.intercept, operands)

        return Operation(
            name,
            1,
            value=value,
            derivative=lambda xp, x, w, param: (self.slope(xp, x[0], w, first(param)),),
            hessian=hessian,
            curvature=curvature,
            interval=lambda xp, r, param: self.interval(xp, r[0], first(param)),
            reverse=reverse,
            estimators=estimators,
            curved=True,
            plane=plane,
            domain=self.within,
            poles=self.poles,
            **facts,
        )

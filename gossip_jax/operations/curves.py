"""The base of the templates for functions of one operand, which derives a record from supporting lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gossip_jax.operations.planes import compose, highest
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

Shape = tuple[Array, Array, Array, Array]  # whether a function is convex, concave, rising and falling


class Line(NamedTuple):
    """`side * f(x) >= slope * x + intercept` over a range. No line holds unless both numbers are finite."""

    side: Array  # 1 below the graph, -1 above it
    slope: Array
    intercept: Array


def checked_line(xp: Namespace, side: Array, slope: Array, intercept: Array, valid: Array = True) -> Line:
    """Return the line, with a zero slope and an intercept of -inf where it does not hold."""
    valid = valid & (xp.abs(slope) <= HUGE) & (xp.abs(intercept) <= HUGE)
    return Line(side, xp.where(valid, slope, 0.0), xp.where(valid, intercept, -np.inf))


def unstack(xp: Namespace, line: Line) -> list[Line]:
    return [Line(*row) for row in zip(*xp.broadcast_arrays(*line), strict=True)]


def _first(param: Array) -> Array:
    return None if param is None or len(param) == 0 else param[0]


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A function f(x; c), where c is the operation's parameter if it has one."""

    value: Callable[..., Array]  # (xp, x, c) -> f(x), or its limit at the edge of the domain
    slope: Callable[..., Array]  # (xp, x, f(x), c) -> f'(x)
    second: Callable[..., Array] = lambda xp, x, y, c: 0.0  # (xp, x, f(x), c) -> f''(x)
    interval: Callable[..., Interval]  # (xp, range, c) -> outward-rounded range of f
    reverse: Callable[..., Interval] | None = None  # (xp, range, range of f, c); by default from the lines
    within: Interval = EVERYWHERE  # the closure of the domain
    poles: tuple[float, ...] = ()
    pad: float = LIBRARY  # covers the relative errors of `value` and `slope`
    unit: float = 1.0  # the length over which a slope's rounding error acts near x = 0
    curved: ClassVar[bool] = True

    def shape(self, xp: Namespace, a: Interval) -> Shape:
        """Tell whether f is convex, concave, rising and falling over a range inside the domain."""
        raise NotImplementedError

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        """Return the lines that touch at both ends of `a` and near `points`."""
        raise NotImplementedError

    def lines_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> list[Line]:
        """Return lines under side * f, of which one supports its envelope where least within `between`."""
        raise NotImplementedError

    def intercept(self, xp: Namespace, x: Array, y: Array, slope: Array) -> Array:
        """Return that of the line through (x, y), lowered to cover the errors of y and of the slope."""
        return y - slope * x - (self.pad * (xp.abs(y) + xp.abs(slope) * (xp.abs(x) + self.unit)) + TINY)

    def _inside(self, xp: Namespace, a: Interval) -> Interval:
        if self.within is NONNEGATIVE:
            return Interval(positive(xp, a.lo), a.hi)
        return a if self.within is EVERYWHERE else meet(xp, a, self.within)

    def _cut_by_lines(self, xp: Namespace, a: Interval, w: Interval, c: Array) -> Interval:
        """Take one interval Newton step from each end, along each line."""
        cut = self._inside(xp, a)
        for side, slope, intercept in self.lines(xp, cut, None, c):
            room = up(xp, xp.where(side > 0, w.hi, -w.lo) - intercept)
            limit = up(xp, room / xp.abs(slope))
            allowed = Interval(xp.where(slope < 0, -limit, -np.inf), xp.where(slope > 0, limit, np.inf))
            cut = meet(xp, cut, allowed)
        return cut

    def _value(self, xp: Namespace, x: Sequence[Array], param: Array) -> Array:
        y = self.value(xp, x[0], _first(param))
        if self.within is not EVERYWHERE:
            y = xp.where((x[0] >= self.within.lo) & (x[0] <= self.within.hi), y, np.nan)
        for pole in self.poles:
            y = xp.where(x[0] == pole, np.nan, y)
        return y

    def _hessian(self, xp: Namespace, x: Sequence[Array], param: Array) -> list[list[Array]]:
        c = _first(param)
        return [[self.second(xp, x[0], self.value(xp, x[0], c), c)]]

    def _curvature(self, xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
        masks = map(xp.asarray, (*self.shape(xp, self._inside(xp, r[0])), r[0].lo))
        convex, concave, rising, falling, _ = xp.broadcast_arrays(*masks)
        return Curvature(convex, concave, (rising,), (falling,))

    def _estimators(
        self, xp: Namespace, r: Sequence[Interval], w: Interval, points: Array, param: Array
    ) -> list[Estimator]:
        lines = self.lines(xp, self._inside(xp, r[0]), points[0] if self.curved else None, _first(param))
        return [Estimator((s,), xp.broadcast_to(-side, s.shape), -b) for side, s, b in lines]

    def _plane(self, xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
        lo, hi, cv, cc = operands[0]
        if self.within is NONNEGATIVE:  # as in the interval rule, so that XLA shares the values at the ends
            lo, hi = positive(xp, lo), positive(xp, hi)
        elif self.within is not EVERYWHERE:
            lo, hi = clip(xp, lo, self.within), clip(xp, hi, self.within)
        lines = self.lines_at(xp, Interval(lo, hi), Interval(cv, cc), side, _first(param))
        return highest(xp, *(compose(xp, (line.slope,), line.intercept, operands) for line in lines))

    def operation(self, name: str, **facts: Any) -> Operation:
        """Return the record. `facts` are those of its fields that no template can derive."""
        reverse = self.reverse or self._cut_by_lines
        return Operation(
            name,
            1,
            value=self._value,
            derivative=lambda xp, x, w, param: (self.slope(xp, x[0], w, _first(param)),),
            hessian=self._hessian,
            curvature=self._curvature,
            interval=lambda xp, r, param: self.interval(xp, r[0], _first(param)),
            reverse=lambda xp, r, w, param: (reverse(xp, r[0], w, _first(param)),),
            estimators=self._estimators,
            curved=self.curved,
            plane=self._plane,
            domain=self.within,
            poles=self.poles,
            **facts,
        )

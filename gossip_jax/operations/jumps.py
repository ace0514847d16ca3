"""floor, ceil and the step from 0 to 1 at zero.

A box is closed, so it cannot hold the points just below a jump without the jump itself. `param[0]` is
therefore a margin: the rules may take it that no operand lies closer than this to a jump, on the side that
does not include it. A small margin grows with the jump's size, as rounding does, up to `_MOST_GROWN`. The
reformulation chooses the margin, and 0 assumes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.operations.curves import Curve, Line, Shape
from gossip_jax.operations.record import Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import ARITHMETIC, HUGE, TINY, up
from gossip_jax.operations.sets import meet, negate, only

_WHOLE = 2.0**50  # beyond this, adding 1 may round
_MOST_GROWN = 1e-5  # a wider margin would take noticeable parts of the steps away
_STEEPEST = 1e6  # a steeper chord says no more than the end of the range
_FARTHEST = 1e290  # the slope of a chord to a farther end may underflow


def _last_before(xp: Namespace, jump: Array, margin: Array) -> Array:
    """Return the greatest operand that is below a jump, rounded up."""
    grown = xp.maximum(margin, xp.minimum(margin * xp.abs(jump), _MOST_GROWN))
    return xp.minimum(up(xp, jump - grown), jump)


def _floor_range(xp: Namespace, a: Interval, margin: Array) -> Interval:
    lo = xp.floor(a.lo)
    past = (a.lo > _last_before(xp, lo + 1, margin)) & (xp.abs(lo) < _WHOLE)
    return Interval(xp.where(past, lo + 1, lo), xp.floor(a.hi))


def _floor_reverse(xp: Namespace, a: Interval, w: Interval, margin: Array) -> Interval:
    top = xp.floor(w.hi)
    hi = xp.where(xp.abs(top) < _WHOLE, _last_before(xp, top + 1, margin), np.inf)
    return meet(xp, a, Interval(xp.ceil(w.lo), hi))


def _chord(xp: Namespace, a: Interval, side: float, slope: Array, y: Array, holds: Array) -> Line:
    """Return a line on one side of w that has the height y at an end, the right one for side 1."""
    rise = slope * (a.hi if side > 0 else a.lo)
    intercept = side * (y - rise) - (ARITHMETIC * (abs(y) + xp.abs(rise)) + TINY)
    holds = holds & (xp.abs(intercept) <= HUGE) & (slope * xp.minimum(a.hi - a.lo, 1.0) < _STEEPEST)
    return Line(side, xp.where(holds, side * slope, 0.0), xp.where(holds, intercept, -np.inf))


def _floor_lines(xp: Namespace, a: Interval, margin: Array) -> list[Line]:
    """Return the two diagonals, and the steeper chords that cut the staircase's first and last corners."""
    w = _floor_range(xp, a, margin)
    one = xp.ones_like(a.lo)
    steps = (w.lo < w.hi) & (w.lo > -_WHOLE) & (w.hi < _WHOLE)
    first, last = w.lo + 1, xp.minimum(up(xp, w.hi - margin), w.hi)
    return [
        Line(1.0, one, -up(xp, one - margin)),
        Line(-1.0, -one, 0 * one),
        _chord(xp, a, -1.0, xp.maximum(up(xp, 1 / (first - a.lo)), 1.0), w.lo, steps & (a.lo >= w.lo)),
        _chord(xp, a, 1.0, xp.maximum(up(xp, 1 / (a.hi - last)), 1.0), w.hi, steps),
    ]


def _step_range(xp: Namespace, a: Interval, margin: Array) -> Interval:
    return Interval(xp.where((a.lo >= 0) | (a.lo > -margin), 1.0, 0.0), xp.where(a.hi >= 0, 1.0, 0.0))


def _step_reverse(xp: Namespace, a: Interval, w: Interval, margin: Array) -> Interval:
    cut = Interval(xp.where(w.lo > 0, 0.0, -np.inf), xp.where(w.hi < 1, -margin, np.inf))
    return only(xp, meet(xp, a, cut), (w.lo <= 1) & (w.hi >= 0))


def _step_lines(xp: Namespace, a: Interval, margin: Array) -> list[Line]:
    """Return the chords from each end of the range to the far corner of the jump."""
    return [
        _chord(xp, a, -1.0, up(xp, -1 / a.lo), 0.0, (a.lo < 0) & (a.lo > -_FARTHEST)),
        _chord(xp, a, 1.0, up(xp, 1 / (a.hi + margin)), 1.0, (a.hi >= 0) & (a.hi < _FARTHEST)),
    ]


@dataclass(frozen=True, kw_only=True)
class Staircase(Curve):
    """A rising function that is flat between its jumps."""

    chords: Callable[..., list[Line]]  # (xp, range, margin) -> lines on both sides
    curved = False

    def shape(self, xp: Namespace, a: Interval) -> Shape:
        level = self.value(xp, a.lo, None) == self.value(xp, a.hi, None)
        return level, level, True, level

    def lines(self, xp: Namespace, a: Interval, points: Array | None, c: Array) -> list[Line]:
        return self.chords(xp, a, c)

    def lines_at(self, xp: Namespace, a: Interval, between: Interval, side: float, c: Array) -> list[Line]:
        return [line for line in self.chords(xp, a, c) if line.side == side]


def _staircase(
    name: str,
    value: Callable[..., Array],
    image: Callable[..., Interval],
    preimage: Callable[..., Interval],
    chords: Callable[..., list[Line]],
    **facts: Any,
) -> Operation:
    def margin(xp: Namespace, a: Interval, c: Array) -> Array:
        """Return the margin, or 0 for a range that lies wholly within it, as a given point may."""
        c = 0.0 if c is None else c
        lo, hi = image(xp, a, c)
        return xp.where(lo > hi, 0.0, c)

    curve = Staircase(
        value=value,
        slope=lambda xp, x, y, c: xp.zeros_like(x),
        interval=lambda xp, a, c: image(xp, a, margin(xp, a, c)),
        reverse=lambda xp, a, w, c: preimage(xp, a, w, margin(xp, a, c)),
        chords=lambda xp, a, c: chords(xp, a, margin(xp, a, c)),
    )
    return curve.operation(name, breaks=lambda r, param: ~curve.shape(np, r[0])[0], integral=True, **facts)


FLOOR = _staircase(
    "floor",
    lambda xp, x, c: xp.floor(x),
    _floor_range,
    _floor_reverse,
    _floor_lines,
    names=("floor",),
    relation=lambda f, x, w, param: (0.0, x - w, 1 - param[0]),
)
CEIL = _staircase(  # -floor(-x)
    "ceil",
    lambda xp, x, c: xp.ceil(x),
    lambda xp, a, margin: negate(_floor_range(xp, negate(a), margin)),
    lambda xp, a, w, margin: negate(_floor_reverse(xp, negate(a), negate(w), margin)),
    lambda xp, a, margin: [Line(-side, -s, b) for side, s, b in _floor_lines(xp, negate(a), margin)],
    names=("ceil",),
    relation=lambda f, x, w, param: (0.0, w - x, 1 - param[0]),
)
STEP = _staircase(
    "step",
    lambda xp, x, c: xp.where(x >= 0, 1.0, xp.where(x < 0, 0.0, np.nan)),
    _step_range,
    _step_reverse,
    _step_lines,
    relation=lambda f, x, w, param: (0.0, (2 * w - 1) * x - (1 - w) * param[0], np.inf),
)

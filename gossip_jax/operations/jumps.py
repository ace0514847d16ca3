"""floor, ceil and the step from 0 to 1 at zero.

A box is closed, so it cannot hold the points just below a jump without the jump itself. `param[0]` is
therefore a margin: the rules may take it that no operand lies closer than this to a jump, on the side that
does not include it. A small margin grows with the jump's size, as rounding does, up to `_MOST_GROWN`. The
reformulation chooses the margin, and 0 assumes nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gossip_jax.operations.planes import compose, higher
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
from gossip_jax.operations.rounding import ARITHMETIC, HUGE, TINY, up
from gossip_jax.operations.sets import meet, negate, only

Lines = list[tuple[float, Array, Array]]  # side * w >= slope * a + intercept; -inf where none holds
_WHOLE = 2.0**50  # beyond this, adding 1 may round
_MOST_GROWN = 1e-5
_STEEPEST = 1e6  # a steeper chord says no more than the end of the range


def _margin(param: Array) -> Array:
    return 0.0 if param is None or len(param) == 0 else param[0]


def _last_before(xp: Namespace, jump: Array, margin: Array) -> Array:
    """The greatest operand that is below a jump, rounded up."""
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


def _chord(xp: Namespace, a: Interval, side: float, slope: Array, y: Array, holds: Array) -> tuple:
    """The line that bounds w from one side and has the height y at an end: the right one for side 1."""
    rise = slope * (a.hi if side > 0 else a.lo)
    intercept = side * (y - rise) - (ARITHMETIC * (abs(y) + xp.abs(rise)) + TINY)
    holds = holds & (xp.abs(intercept) <= HUGE) & (slope * xp.minimum(a.hi - a.lo, 1.0) < _STEEPEST)
    return side, xp.where(holds, side * slope, 0.0), xp.where(holds, intercept, -np.inf)


def _floor_lines(xp: Namespace, a: Interval, margin: Array) -> Lines:
    """The two diagonals, and the steeper chords that cut the staircase's first and last corners."""
    w, one = _floor_range(xp, a, margin), xp.ones_like(a.lo)
    steps = (w.lo < w.hi) & (w.lo > -_WHOLE) & (w.hi < _WHOLE)
    first, last = w.lo + 1, xp.minimum(up(xp, w.hi - margin), w.hi)
    return [
        (1.0, one, -up(xp, one - margin)),
        (-1.0, -one, 0 * one),
        _chord(xp, a, -1.0, xp.maximum(up(xp, 1 / (first - a.lo)), 1.0), w.lo, steps & (a.lo >= w.lo)),
        _chord(xp, a, 1.0, xp.maximum(up(xp, 1 / (a.hi - last)), 1.0), w.hi, steps),
    ]


def _step_range(xp: Namespace, a: Interval, margin: Array) -> Interval:
    return Interval(xp.where((a.lo >= 0) | (a.lo > -margin), 1.0, 0.0), xp.where(a.hi >= 0, 1.0, 0.0))


def _step_reverse(xp: Namespace, a: Interval, w: Interval, margin: Array) -> Interval:
    cut = Interval(xp.where(w.lo > 0, 0.0, -np.inf), xp.where(w.hi < 1, -margin, np.inf))
    return only(xp, meet(xp, a, cut), (w.lo <= 1) & (w.hi >= 0))


def _step_lines(xp: Namespace, a: Interval, margin: Array) -> Lines:
    """The chords from each end of the range to the far corner of the jump."""
    return [
        _chord(xp, a, -1.0, up(xp, -1 / a.lo), 0.0, (a.lo < 0) & (a.lo > -1e290)),
        _chord(xp, a, 1.0, up(xp, 1 / (a.hi + margin)), 1.0, (a.hi >= 0) & (a.hi < 1e290)),
    ]


def _staircase(
    name: str,
    value: Callable[[Namespace, Array], Array],
    image: Callable[..., Interval],
    preimage: Callable[..., Interval],
    lines: Callable[..., Lines],
    **facts: Any,
) -> Operation:
    def margin(xp: Namespace, a: Interval, param: Array) -> Array:
        """A range that lies wholly within the margin, as a given point may, is taken as it is."""
        lo, hi = image(xp, a, _margin(param))
        return xp.where(lo > hi, 0.0, _margin(param))

    def interval(xp: Namespace, r: Sequence[Interval], param: Array) -> Interval:
        return image(xp, r[0], margin(xp, r[0], param))

    def flat(xp: Namespace, r: Sequence[Interval], param: Array) -> Array:
        return value(xp, r[0].lo) == value(xp, r[0].hi)

    def curvature(xp: Namespace, r: Sequence[Interval], param: Array) -> Curvature:
        level = flat(xp, r, param)
        return Curvature(level, level, (xp.ones_like(level),), (level,))

    def estimators(xp: Namespace, r: Sequence[Interval], w: Interval, points: Any, param: Array) -> list:
        return [
            Estimator((s,), xp.full_like(s, -side), -b)
            for side, s, b in lines(xp, r[0], margin(xp, r[0], param))
        ]

    def plane(xp: Namespace, operands: Sequence[Relaxed], side: float, param: Array) -> Plane:
        a = Interval(*operands[0][:2])
        found = lines(xp, a, margin(xp, a, param))
        planes = [
            compose(xp, (slope,), intercept, operands) for own, slope, intercept in found if own == side
        ]
        return functools.reduce(functools.partial(higher, xp), planes)

    return Operation(
        name,
        1,
        value=lambda xp, x, param: value(xp, x[0]),
        derivative=lambda xp, x, w, param: (xp.zeros_like(x[0]),),
        hessian=lambda xp, x, param: ((0.0,),),
        curvature=curvature,
        interval=interval,
        reverse=lambda xp, r, w, param: (preimage(xp, r[0], w, margin(xp, r[0], param)),),
        estimators=estimators,
        plane=plane,
        breaks=lambda r, param: ~flat(np, r, param),
        integral=True,
        **facts,
    )


FLOOR = _staircase(
    "floor",
    lambda xp, x: xp.floor(x),
    _floor_range,
    _floor_reverse,
    _floor_lines,
    names=("floor",),
    relation=lambda f, x, w, param: (0.0, x - w, 1 - _margin(param)),
)
CEIL = _staircase(  # -floor(-x)
    "ceil",
    lambda xp, x: xp.ceil(x),
    lambda xp, a, margin: negate(_floor_range(xp, negate(a), margin)),
    lambda xp, a, w, margin: negate(_floor_reverse(xp, negate(a), negate(w), margin)),
    lambda xp, a, margin: [(-side, -s, b) for side, s, b in _floor_lines(xp, negate(a), margin)],
    names=("ceil",),
    relation=lambda f, x, w, param: (0.0, w - x, 1 - _margin(param)),
)
STEP = _staircase(
    "step",
    lambda xp, x: xp.where(x >= 0, 1.0, xp.where(x < 0, 0.0, np.nan)),
    _step_range,
    _step_reverse,
    _step_lines,
    relation=lambda f, x, w, param: (0.0, (2 * w - 1) * x - (1 - w) * _margin(param), np.inf),
)

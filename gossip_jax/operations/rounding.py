"""Outward rounding without rounding modes: every computed bound is moved by a pad that depends on its size.

XLA folds constant pads away, fuses multiply-adds and flushes subnormals to zero, so the pads are several
ulps wide and include the smallest normal number. A NaN always becomes the weak bound.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from gossip_jax.operations.record import Array, Namespace
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY

Numbers: TypeAlias = Any  # a float in a kernel, and an array elsewhere

EPS = 2.0**-52
TINY = float(np.finfo(np.float64).tiny)
HUGE = float(np.finfo(np.float64).max)

ARITHMETIC = 4 * EPS  # a few correctly rounded operations
LIBRARY = 64 * EPS  # exp, log, pow, sin and their like, whose worst sampled error is 8 ulps
COARSE = 8192 * EPS  # what XLA builds from log1p or a shifted exp; the worst sampled error is 495 ulps
ROOT = 1024 * EPS  # w ** (1 / c): the rounding of 1 / c is magnified by the result's logarithm, up to 710


# XLA's minimum and maximum take six instructions, to honour NaN and signed zeros. A comparison followed by a
# selection takes one, so these four serve wherever `limit` cannot be NaN.


def at_most(xp: Namespace, x: Array, limit: Array) -> Numbers:
    """Return the smaller number; NaN if `x` is."""
    return np.minimum(x, limit) if xp is np else xp.where(limit < x, limit, x)


def at_least(xp: Namespace, x: Array, limit: Array) -> Numbers:
    return np.maximum(x, limit) if xp is np else xp.where(limit > x, limit, x)


def least(xp: Namespace, x: Array, limit: Array) -> Numbers:
    """Return the smaller number; `limit` if `x` is NaN."""
    return np.fmin(x, limit) if xp is np else xp.where(x < limit, x, limit)


def greatest(xp: Namespace, x: Array, limit: Array) -> Numbers:
    return np.fmax(x, limit) if xp is np else xp.where(x > limit, x, limit)


def down(xp: Namespace, x: Array, pad: Array = ARITHMETIC, limit: Array = -np.inf) -> Numbers:
    """Return a number below every value within relative error `pad` of `x`, overflow and underflow included.

    `limit` is a bound that is known to hold already.
    """
    x = at_most(xp, x, HUGE)
    return greatest(xp, x - (xp.abs(x) * pad + TINY), limit)


def up(xp: Namespace, x: Array, pad: Array = ARITHMETIC, limit: Array = np.inf) -> Numbers:
    """Return a number above those values, as `down` does below."""
    x = at_least(xp, x, -HUGE)
    return least(xp, x + (xp.abs(x) * pad + TINY), limit)


def or_else(xp: Namespace, x: Array, fallback: Array) -> Array:
    """Return `x`, with `fallback` in place of NaN."""
    return xp.where(x == x, x, fallback)


def times(xp: Namespace, a: Array, b: Array) -> Array:
    """Multiply, with 0 * inf = 0 and no pad."""
    return or_else(xp, a * b, 0.0)


def sum_below(bound: float, offset: float) -> float:
    """Add, rounding down; an infinite bound stays as it is."""
    return math.nextafter(bound + offset, -math.inf) if math.isfinite(bound) else bound


def data_error(xp: Namespace, number: Array) -> Numbers:
    """Return the error that a row's number may have, for a step after which later margins could not tell.

    That of a big-M is held down, or the points on the widened row would fail the checker.
    """
    size = xp.abs(number)
    error = xp.minimum(2 * DATA_ROUNDING * size, xp.maximum(EPS * size, FEASIBILITY / 100))
    return xp.where(number == xp.round(number), 0.0, error)

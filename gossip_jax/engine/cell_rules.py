"""The rules of interval arithmetic and McCormick's relaxations, and of the reverse sweep for subgradients.

A rule maps cells to cells. A cell holds lower bounds on one side of a column: its range's end, and then
perhaps its relaxation. Side 0 is the column and side 1 its negative, so the cells are (lo, cv) and
(-hi, -cc). A column that is nowhere defined has +inf on both sides.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gossip_jax.operations.record import Array, Interval, Namespace, Operation, Relaxed
from gossip_jax.operations.rounding import EPS, HUGE, TINY, greatest, least

LEAST_SLOPE = 1e-80  # a smaller slope, times a small adjoint, could underflow and be lost
LEAST_ADJOINT = 1e-200

Cell: TypeAlias = Sequence[Array]


def _empty(xp: Namespace, cells: Sequence[Cell]) -> Array:
    return functools.reduce(functools.partial(greatest, xp), (cell[0] for cell in cells)) > HUGE


def add(xp: Namespace, numbers: Sequence[Array], *cells: Cell) -> list[Cell]:
    """Bound a weighted sum. The numbers are its relative error, its constant, and weights >= 0.

    No operand's relaxation is under its range, so cutting the sum's at its range only undoes rounding.
    """
    error, constant, *weights = numbers
    underflow = xp.where(error > 0, 4 * len(weights) * TINY, 0.0)
    empty = xp.where(_empty(xp, cells[::2]), np.inf, -np.inf)

    def lower_sum(start: Array, terms: Sequence[Array], limit: Array) -> Array:
        total = start
        size = xp.abs(start)
        for weight, x in zip(weights, terms, strict=True):
            product = weight * x
            total = total + product
            size = size + xp.abs(product)
        nonzero = functools.reduce(functools.partial(greatest, xp), map(xp.abs, terms)) > 0
        return greatest(xp, total - (error * size + xp.where(nonzero, underflow, 0.0)), limit)

    sides: list[Cell] = []
    for start, operands in (constant, cells[::2]), (-constant, cells[1::2]):
        ends, *relaxations = zip(*operands, strict=True)
        bound = lower_sum(start, ends, empty)
        sides.append([bound, *(lower_sum(start, values, bound) for values in relaxations)])
    return sides


def sum_error(terms: Array) -> Array:
    return (terms + 2) * EPS


def term(op: Operation, record: bool, xp: Namespace, param: Sequence[Array], *cells: Cell) -> list[Cell]:
    """Bound a term. With `record`, a cell for each operand follows, with the slope of each side's plane."""
    pairs = list(zip(cells[::2], cells[1::2], strict=True))
    ranges = [Interval(lower[0], -upper[0]) for lower, upper in pairs]
    image = op.interval(xp, ranges, param)
    bounds = [xp.where(_empty(xp, cells[::2]), np.inf, end) for end in (image.lo, -image.hi)]
    if len(cells[0]) == 1:
        return [[bound] for bound in bounds]

    assert op.plane is not None, f"{op.name} belongs among the hulls, not on a tape"
    operands = [Relaxed(*a, lower[1], -upper[1]) for a, (lower, upper) in zip(ranges, pairs, strict=True)]
    sides, records = [], []
    for side, bound in zip((1.0, -1.0), bounds, strict=True):
        slopes, value = op.plane(xp, operands, side, param)
        value = greatest(xp, value, bound)
        if record:
            for slope in slopes:
                value = xp.where((xp.abs(slope) < LEAST_SLOPE) & (slope != 0), bound, value)
            records.append([xp.where(value > bound, slope, 0.0) for slope in slopes])
        sides.append([bound, value])
    return [*sides, *zip(*records, strict=True)]


def guarded(xp: Namespace, adjoint: Array) -> Array:
    """Count an adjoint as an overflow if it is so small that its products could underflow."""
    return xp.where((adjoint > 0) & (adjoint < LEAST_ADJOINT), np.inf, adjoint)


def pull_sum(xp: Namespace, numbers: Sequence[Array], *cells: Cell) -> list[Cell]:
    """Add a sum's two cells of adjoints, times a weight, to an operand's two. No adjoint is negative."""
    (weight,) = numbers

    def added(own: Array, operand: Array) -> Array:
        return operand + guarded(xp, weight * own + xp.where(own > 0, TINY, 0.0))

    return [list(map(added, cells[side], cells[2 + side])) for side in (0, 1)]


def pull_term(xp: Namespace, numbers: Sequence[Array], slopes: Cell, *cells: Cell) -> list[Cell]:
    """Do the same for a term. A positive slope draws on the operand's side 0, a negative one on side 1."""
    rising, falling = [], []
    for lower, upper, on_lower, on_upper in zip(*cells, strict=True):
        first, second = slopes[0] * lower, slopes[1] * upper
        rising.append(on_lower + guarded(xp, greatest(xp, first, 0.0) + greatest(xp, second, 0.0)))
        falling.append(on_upper + guarded(xp, 0 - (least(xp, first, 0.0) + least(xp, second, 0.0))))
    return [rising, falling]

"""What the vector machine's instructions compute, forwards and in reverse.

An operand is a pair of sides, and every side is a lower bound: side 1 is that of the negative. A rule gets
its operands from each memory, and returns the two sides for each memory, then the slopes to be recorded.
"""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gossip_jax.bounding.mccormick.fusion import Rule
from gossip_jax.bounding.mccormick.graphs import SCALE, Pull, Sum
from gossip_jax.operations.record import Array, Interval, Namespace, Operation, Relaxed
from gossip_jax.operations.rounding import EPS, HUGE, TINY, down, greatest, least, times

LEAST_SLOPE, LEAST_ADJOINT = 1e-80, 1e-200  # their product, times a merged weight, does not underflow

Operands = Sequence[Sequence[Array]]  # by operand and side


def _total(parts: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, parts)


def _any(conditions: Iterable[Array]) -> Array:
    return functools.reduce(operator.or_, conditions)


def _empty(xp: Namespace, ranges: Operands) -> Array:
    return functools.reduce(functools.partial(greatest, xp), (lower for lower, _ in ranges)) > HUGE


def _lower_sum(
    xp: Namespace, weights: Sequence[Array], terms: Sequence[Array], constant: Array, underflow: Array
) -> Array:
    total, size = constant, xp.abs(constant)
    for weight, x in zip(weights, terms, strict=True):
        total, size = total + weight * x, size + weight * xp.abs(x)
    return total - ((len(terms) + 2) * EPS * size + underflow)


def _sum(xp: Namespace, numbers: Sequence[Array], ranges: Operands, *relaxations: Operands) -> list[Array]:
    """No operand's relaxation is under its range, so cutting the sum's at its range only undoes rounding."""
    *weights, constant = numbers
    floor, underflow = xp.where(_empty(xp, ranges), np.inf, -np.inf), 4 * len(weights) * TINY
    bounds, values = [], []
    for k, signed in enumerate((constant, -constant)):
        ends = [sides[k] for sides in ranges]
        pad = xp.where(_total(map(xp.abs, ends)) > 0, underflow, 0.0)  # a sum of zeros stays exact
        bounds.append(greatest(xp, _lower_sum(xp, weights, ends, signed, pad), floor))
        for operands in relaxations:
            value = _lower_sum(xp, weights, [sides[k] for sides in operands], signed, underflow)
            values.append(greatest(xp, value, bounds[k]))
    return bounds + values


def _faint(xp: Namespace, slope: Array) -> Array:
    return (xp.abs(slope) < LEAST_SLOPE) & (slope != 0)


def _scaled(xp: Namespace, numbers: Sequence[Array], *memories: Operands) -> list[Array]:
    factor = memories[0][1][0]

    def lower(own: Array, other: Array) -> Array:
        x = xp.where(factor >= 0, own, other)
        product = xp.where((x == 0) | (factor == 0), 0.0, down(xp, times(xp, xp.abs(factor), x)))
        return xp.where(x > HUGE, np.inf, product)

    slope = xp.where(_faint(xp, factor), np.inf, factor)
    return [*(lower(*sides[::k]) for sides, _ in memories for k in (1, -1)), slope, -slope]


def _term(op: Operation, record: bool, xp: Namespace, param: Sequence[Array], *memories: Operands) -> list:
    ranges = [Interval(lower, -upper) for lower, upper in memories[0]]
    w, empty = op.interval(xp, ranges, param), _empty(xp, memories[0])
    bounds = [xp.where(empty, np.inf, x) for x in (w.lo, -w.hi)]
    if len(memories) == 1:
        return bounds

    assert op.plane is not None, f"{op.name} belongs among the hulls, not on a tape"
    operands = [Relaxed(*a, lower, -upper) for a, (lower, upper) in zip(ranges, memories[1], strict=True)]
    values, records = [], []
    for side, bound in zip((1.0, -1.0), bounds, strict=True):
        slopes, value = op.plane(xp, operands, side, param)
        value = greatest(xp, value, bound)
        if record:
            value = xp.where(_any(_faint(xp, slope) for slope in slopes), bound, value)
            records.append([xp.where(value > bound, slope, 0.0) for slope in slopes])
        values.append(value)
    return [*bounds, *values, *(slope for sides in zip(*records, strict=True) for slope in sides)]


def forward_rule(kind: Any, record: bool) -> Rule:
    if isinstance(kind, Sum):
        return _sum
    return _scaled if kind == SCALE else functools.partial(_term, kind, record)


def guarded(xp: Namespace, weights: Array) -> Array:
    """A weight so small that its products could underflow, and so lose a slope, counts as an overflow."""
    return xp.where((weights > 0) & (weights < LEAST_ADJOINT), np.inf, weights)


def _adjoint_sum(xp: Namespace, weights: Sequence[Array], *seeds: Operands) -> list[Array]:
    return [
        guarded(xp, _total(w * a + xp.where(a > 0, TINY, 0.0) for w, a in zip(weights, side, strict=False)))
        for adjoints in seeds
        for side in zip(*adjoints, strict=True)
    ]


def _pull(xp: Namespace, factors: Sequence[Array], *tables: Operands) -> list[Array]:
    """A positive slope draws on the operand's side 0, a negative one on side 1."""
    *seeds, recorded = tables
    slopes = [factor * slope for factor, sides in zip(factors, recorded, strict=True) for slope in sides]
    results = []
    for adjoints in seeds:
        parts = [s * a for s, a in zip(slopes, (a for sides in adjoints for a in sides), strict=True)]
        results += [_total(greatest(xp, x, 0.0) for x in parts), 0 - _total(least(xp, x, 0.0) for x in parts)]
    return [guarded(xp, x) for x in results]


def reverse_rule(kind: Sum | Pull) -> Rule:
    return _adjoint_sum if isinstance(kind, Sum) else _pull

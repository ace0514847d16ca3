"""What the vector machine's instructions compute, forwards and in reverse.

Blocks are (2 sides, lanes, boxes), and every side is a lower bound: side 1 is that of the negative.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.graphs import SCALE, Pull, Sum
from gossip_jax.bounding.machine import Kernel, read
from gossip_jax.bounding.operations.record import Array, Interval, Operation, Relaxed
from gossip_jax.bounding.rounding import EPS, HUGE, TINY, down, greatest, times

SIDES = np.array([1.0, -1.0])[:, None, None]
LEAST_SLOPE, LEAST_ADJOINT = 1e-80, 1e-200  # their product, times a merged weight, does not underflow


def _lower_sum(memory: Array, rows: Array, numbers: Array, fan: int) -> Array:
    total = SIDES * numbers[fan, :, None]
    size, magnitude, top = jnp.abs(total), jnp.zeros(()), 0.0
    for k in range(fan):
        weight, x = numbers[k, :, None], read(memory, rows[k])
        total, size = total + weight * x, size + weight * jnp.abs(x)
        magnitude, top = magnitude + jnp.abs(x), greatest(jnp, x, top)
    total -= (fan + 2) * EPS * size + jnp.where(magnitude > 0, 4 * fan * TINY, 0.0)
    return jnp.where(top > HUGE, np.inf, greatest(jnp, total, -np.inf))


def _lower_scaled(memory: Array, rows: Array, factor: Array) -> Array:
    x = jnp.where(factor >= 0, read(memory, rows[0]), read(memory, rows[0, ::-1]))
    product = jnp.where((x == 0) | (factor == 0), 0.0, down(jnp, times(jnp, jnp.abs(factor), x)))
    return jnp.where(x > HUGE, np.inf, product)


def _faint(slope: Array) -> Array:
    return (jnp.abs(slope) < LEAST_SLOPE) & (slope != 0)


def _operands(op: Operation, memories: tuple[Array, ...], rows: Array, copied: bool) -> list[list[Array]]:
    """Each operand's (lo, hi) or (lo, hi, cv, cc).

    An odd operation sees its first operand beside that one's negative, so it yields both sides at once.
    XLA fuses a read into its consumer only if there is just one, of its shape; otherwise one copy is best.
    """
    copies = [read(memory, rows[: op.arity]) for memory in memories if copied]

    def ends(k: int, sides: slice) -> list[Array]:
        if copied:
            return [copy[k][sides] for copy in copies]
        return [read(memory, jnp.broadcast_to(rows[k][sides], rows[k].shape)) for memory in memories]

    def operand(k: int) -> list[Array]:
        own, other = (np.s_[:], np.s_[::-1]) if op.odd and k == 0 else (np.s_[:1], np.s_[1:])
        return [x for lower, upper in zip(ends(k, own), ends(k, other), strict=True) for x in (lower, -upper)]

    return [operand(k) for k in range(op.arity)]


def _term(op: Operation, memories: tuple[Array, ...], rows: Array, numbers: Array, record: bool) -> Any:
    """The blocks of one operation, and its slopes."""

    def join(sides: Sequence[Array]) -> Array:
        return sides[0] if op.odd else jnp.where(SIDES > 0, *sides)

    copied = record or op.curved
    operands, param = _operands(op, memories, rows, copied), numbers[:, :, None]
    w = op.interval(jnp, [Interval(*a[:2]) for a in operands], param)
    empty = functools.reduce(jnp.logical_or, [a[0] > HUGE for a in operands])
    bound = jnp.where(empty, np.inf, join((w.lo, -w.hi)))
    if len(memories) == 1:
        return (bound,), []

    assert op.plane is not None, f"{op.name} belongs among the hulls, not on a tape"
    sides = (1.0,) if op.odd else (1.0, -1.0)
    if not copied:  # the same rows, in a form that XLA does not recognise and so does not share
        operands = _operands(op, memories, jnp.abs(rows), copied)
    planes = [op.plane(jnp, [Relaxed(*a) for a in operands], side, param) for side in sides]
    value = join([plane.value for plane in planes])
    if not record:
        return (bound, greatest(jnp, value, bound)), []
    slopes = [join([plane.slopes[k] for plane in planes]) for k in range(op.arity)]
    faint = functools.reduce(jnp.logical_or, map(_faint, slopes))
    value = jnp.where(faint, bound, greatest(jnp, value, bound))
    if op.odd:
        slopes[0] *= SIDES
    return (bound, value), [jnp.where(value > bound, slope, 0.0) for slope in slopes]


def forward_kernel(kind: Any, record: bool) -> Kernel:
    def kernel(memories: tuple[Array, ...], rows: Array, numbers: Array) -> Any:
        if isinstance(kind, Sum):
            blocks, slopes = tuple(_lower_sum(memory, rows, numbers, kind.fan) for memory in memories), []
        elif kind == SCALE:
            factor = read(memories[0], rows[1, :1])
            blocks = tuple(_lower_scaled(memory, rows, factor) for memory in memories)
            slopes = [SIDES * jnp.where(_faint(factor), np.inf, factor)]
        else:
            blocks, slopes = _term(kind, memories, rows, numbers, record)
        return blocks, jnp.stack(slopes + [jnp.zeros_like(blocks[0])] * (2 - len(slopes))) if record else None

    return kernel


def guarded(weights: Array) -> Array:
    """A weight so small that its products could underflow, and so lose a slope, counts as an overflow."""
    return jnp.where((weights > 0) & (weights < LEAST_ADJOINT), np.inf, weights)


def reverse_kernel(kind: Sum | Pull, slopes: Array, width: int) -> Kernel:
    def kernel(memories: tuple[Array, ...], rows: Array, numbers: Array) -> Any:
        factors = numbers[:, :, None, None]
        if isinstance(kind, Sum):
            sources = (read(memories[0], rows[k]) for k in range(kind.fan))
            parts = [factors[k] * a + jnp.where(a > 0, TINY, 0.0) for k, a in enumerate(sources)]
        else:  # a positive slope draws on the operand's side 0, a negative one on side 1
            places = numbers[kind.fan : 2 * kind.fan, None].astype(jnp.int32) + np.array([[0], [width]])
            recorded, adjoints = read(slopes, places)[:, :, :, None], read(memories[0], rows[: kind.fan])
            parts = [
                greatest(jnp, SIDES[..., None] * (factors[k] * recorded[k, side] * adjoints[k, side]), 0.0)
                for k in range(kind.fan)
                for side in range(2)
            ]
        return (guarded(functools.reduce(jnp.add, parts)),), None

    return kernel

"""Intervals, McCormick relaxations and their subgradients for one tile of boxes, in JAX.

Arrays are (2 sides, quantities, boxes). Side 0 bounds a quantity from below and side 1 its negative, so a
range is (lo, -hi) and a relaxation is (cv, -cc). A quantity that is nowhere defined has +inf on both sides.

Each rule picks a plane under its term and records the slopes. Together the planes are one affine
underestimator of each output, so the reverse sweep over them gives a subgradient on edges and ties too.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.graphs import SCALE, Pull, Sum, forward_graph, reverse_graph
from gossip_jax.bounding.machine import Kernel, Program, read
from gossip_jax.bounding.operations.record import Array, Interval, Operation, Relaxed
from gossip_jax.bounding.rounding import EPS, HUGE, TINY, down, times
from gossip_jax.bounding.tape import Affine, Tape

SIDES = np.array([1.0, -1.0])[:, None, None]


class Evaluation(NamedTuple):
    ranges: Array  # (2, outputs, boxes)
    relaxations: Array  # (2, outputs, boxes)
    slopes: Array  # the planes that were picked, for `Engine.pull`


def both_sides(lo: Array, hi: Array) -> Array:
    """(lo, -hi), with NaN and subnormal numbers, which XLA reads as zero, moved outwards."""
    sides = jnp.where(SIDES > 0, lo, -hi)
    bits = jax.lax.bitcast_convert_type(sides, jnp.int64)
    negative_subnormal = (bits > np.iinfo(np.int64).min) & (bits < np.float64(-TINY).view(np.int64))
    return jnp.where(negative_subnormal, -TINY, jnp.where(sides == sides, sides, -np.inf))


def _lower_sum(memory: Array, rows: Array, numbers: Array, fan: int) -> Array:
    pad = (fan + 2) * EPS
    constant = SIDES * numbers[fan, :, None]
    total, empty = constant - pad * jnp.abs(constant), False
    for k in range(fan):
        x = read(memory, rows[k])
        part = numbers[k, :, None] * x
        total += part - (pad * jnp.abs(part) + jnp.where(x == 0, 0.0, TINY))
        empty |= x > HUGE
    return jnp.where(empty, np.inf, jnp.where(total <= HUGE, total, -np.inf))


def _lower_scaled(memory: Array, rows: Array, factor: Array) -> Array:
    x = jnp.where(factor >= 0, read(memory, rows[0]), read(memory, rows[0, ::-1]))
    product = jnp.where((x == 0) | (factor == 0), 0.0, down(jnp, times(jnp, jnp.abs(factor), x)))
    return jnp.where(x > HUGE, np.inf, product)


def _term(op: Operation, memories: tuple[Array, ...], rows: Array, numbers: Array) -> tuple[Any, list[Array]]:
    """The blocks of one operation, and its slopes."""

    def operand(k: int) -> list[Array]:
        # An odd operation sees its first operand beside that one's negative, and so yields both sides at once.
        own, other = (rows[k], rows[k, ::-1]) if op.odd and k == 0 else (rows[k, :1], rows[k, 1:])
        return [end for memory in memories for end in (read(memory, own), -read(memory, other))]

    def join(sides: Sequence[Array]) -> Array:
        return sides[0] if op.odd else jnp.where(SIDES > 0, *sides)

    operands, param = [operand(k) for k in range(op.arity)], numbers[:, :, None]
    w = op.interval(jnp, [Interval(*a[:2]) for a in operands], param)
    empty = functools.reduce(jnp.logical_or, [a[0] > HUGE for a in operands])
    bound = jnp.where(empty, np.inf, join((w.lo, -w.hi)))
    if len(memories) == 1:
        return (bound,), []

    assert op.plane is not None, f"{op.name} belongs among the hulls, not on a tape"
    sides = (1.0,) if op.odd else (1.0, -1.0)
    planes = [op.plane(jnp, [Relaxed(*a) for a in operands], side, param) for side in sides]
    value = join([plane.value for plane in planes])
    useful = value > bound
    slopes = [jnp.where(useful, join([plane.slopes[k] for plane in planes]), 0.0) for k in range(op.arity)]
    if op.odd:
        slopes[0] *= SIDES
    return (bound, jnp.where(useful, value, bound)), slopes


def _forward_kernel(kind: Any, record: bool) -> Kernel:
    def kernel(memories: tuple[Array, ...], rows: Array, numbers: Array) -> Any:
        if isinstance(kind, Sum):
            blocks, slopes = tuple(_lower_sum(memory, rows, numbers, kind.fan) for memory in memories), []
        elif kind == SCALE:
            factor = read(memories[0], rows[1, :1])
            blocks, slopes = tuple(_lower_scaled(m, rows, factor) for m in memories), [SIDES * factor]
        else:
            blocks, slopes = _term(kind, memories, rows, numbers)
        return blocks, jnp.stack(slopes + [jnp.zeros_like(blocks[0])] * (2 - len(slopes))) if record else None

    return kernel


def _reverse_kernel(kind: Sum | Pull, slopes: Array, width: int) -> Kernel:
    def kernel(memories: tuple[Array, ...], rows: Array, numbers: Array) -> Any:
        parts = []
        for k in range(kind.fan):
            factor = numbers[k, :, None, None]
            if isinstance(kind, Sum):
                parts.append(factor * read(memories[0], rows[k]))
                continue
            for side in range(2):  # a positive slope draws on the operand's side 0, a negative one on side 1
                slope = read(slopes, numbers[kind.fan + k].astype(jnp.int32) + side * width)
                weight = (SIDES[..., None] * factor) * slope[:, None]
                parts.append(jnp.where(weight > 0, weight * read(memories[0], rows[k, side]), 0.0))
        return (functools.reduce(jnp.add, parts),), None

    return kernel


class Engine:
    """Bounds the rows of `outputs` over a tape, whose first `variables` inputs have subgradients.

    The engine's inputs are the tape's, then the columns of `data` (scenarios or 1, count) with zero width.
    """

    def __init__(self, tape: Tape, outputs: Sequence[Affine], variables: int, branchless: bool) -> None:
        self._graph, self._outputs, self.data = forward_graph(tape, outputs)
        self._forward = Program(self._graph, self._outputs, branchless)
        self.variables, self.outputs = variables, len(self._outputs)

    @functools.cached_property
    def _reverse(self) -> Program:
        graph, adjoints = reverse_graph(self._graph, self._outputs, self._forward, self.variables)
        return Program(graph, adjoints, self._forward.branchless)

    @property
    def pull_error(self) -> float:
        """A bound on the relative error of `pull`: roundings on a path, through sums and merged weights."""
        return 10 * EPS * (1 + self._reverse.depth + self._forward.depth)

    def footprint(self, subgradients: bool) -> tuple[int, int]:
        """Numbers per box: those that the forward sweep keeps reading, and all."""
        hot = 2 * self._forward.memory_rows
        return hot, hot + (4 * self.work + 4 * self._reverse.memory_rows if subgradients else 0)

    @property
    def work(self) -> int:
        """Nodes evaluated per box."""
        return len(self._forward.codes) * self._forward.width

    def ranges(self, box: Array) -> Array:
        return self._forward.run(functools.partial(_forward_kernel, record=False), [box])[0][0]

    def relax(self, box: Array, point: Array, record: bool = True) -> Evaluation:
        kernels = functools.partial(_forward_kernel, record=record)
        (ranges, relaxations), slopes = self._forward.run(kernels, [box, point])
        return Evaluation(ranges, relaxations, None if slopes is None else slopes.reshape(-1, box.shape[-1]))

    def pull(self, at: Evaluation, weights: Array) -> Array:
        """Reverse mode: from weights >= 0 (2, outputs, seeds, boxes) to weights (2, variables, seeds, boxes).

        Side 0 less side 1 of the result is a subgradient of the weighted sum of `at.relaxations`.
        """
        kernels = functools.partial(_reverse_kernel, slopes=at.slopes, width=self._forward.width)
        return self._reverse.run(kernels, [weights])[0][0]

    def subgradients(self, at: Evaluation) -> Array:
        """(2, outputs, variables, boxes), for each of `at.relaxations`."""

        def of_output(k: Array) -> Array:
            seeds = jnp.where((jnp.arange(self.outputs) == k)[:, None], np.eye(2)[:, None], 0.0)
            pulled = self.pull(at, jnp.broadcast_to(seeds[..., None], (*seeds.shape, at.ranges.shape[-1])))
            return pulled[0] - pulled[1]

        return jax.lax.map(of_output, jnp.arange(self.outputs)).transpose(2, 0, 1, 3)

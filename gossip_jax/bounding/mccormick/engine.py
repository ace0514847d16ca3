"""Intervals, McCormick relaxations and their subgradients for one tile of boxes, in JAX.

Arrays are (2 sides, quantities, boxes), with the sides of `rules`: a range is (lo, -hi) and a relaxation is
(cv, -cc). Each rule picks a plane under its term and records the slopes. Together the planes are one affine
underestimator of each output, so the reverse sweep over them gives a subgradient on edges and ties too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick.instructions import Instructions, with_outputs
from gossip_jax.bounding.mccormick.machine import execute
from gossip_jax.bounding.mccormick.rules import guarded
from gossip_jax.model.tape import Affine, Tape
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, TINY

SIDES = np.array([1.0, -1.0])[:, None, None]


class Evaluation(NamedTuple):
    ranges: Array  # (2, outputs, boxes)
    relaxations: Array  # (2, outputs, boxes)
    slopes: Array  # the planes that were picked, for `Engine.pull`


def both_sides(lo: Array, hi: Array) -> Array:
    """Return (lo, -hi), with NaN and subnormal numbers, which XLA reads as zero, moved outwards."""
    sides = jnp.where(SIDES > 0, lo, -hi)
    bits = jax.lax.bitcast_convert_type(sides, jnp.int64)
    negative_subnormal = (bits > np.iinfo(np.int64).min) & (bits < np.float64(-TINY).view(np.int64))
    return jnp.where(negative_subnormal, -TINY, jnp.where(sides == sides, sides, -np.inf))


def _as_cells(table: Array) -> Array:
    """Turn (2, columns, depth, boxes) into (cells, depth, boxes)."""
    return table.swapaxes(0, 1).reshape(-1, *table.shape[2:])


def _by_side(cells: Array) -> Array:
    return jnp.stack([cells[::2], cells[1::2]])


class Engine:
    """Bounds the rows of `outputs` over a tape, whose first `variables` inputs have subgradients.

    The engine's inputs are the tape's, then the columns of `data` (scenarios or 1, count) with zero width.
    """

    def __init__(self, tape: Tape, outputs: Sequence[Affine], variables: int, branchless: bool) -> None:
        self.tape, self.data = with_outputs(tape, outputs)
        self.variables = variables
        self.outputs = sum(affine.rows for affine in outputs)
        self._branchless = branchless
        self._code = {record: Instructions(self.tape, record) for record in (False, True)}
        self._output_cells = slice(2 * (self.tape.columns - self.outputs), 2 * self.tape.columns)

    @property
    def pull_error(self) -> float:
        """A bound on the relative error of `pull`, in which no weight is negative and so nothing cancels."""
        return 4 * EPS * (1 + sum(len(run.reads) for run in self._code[True].reverse))

    def footprint(self, subgradients: bool) -> int:
        """Count the numbers that are kept for each box."""
        return 2 * self._code[subgradients].cells

    def _forward(self, inputs: Sequence[Array], record: bool) -> Array:
        cells = _as_cells(jnp.stack(inputs, axis=2))
        memory = jnp.pad(cells, [(0, self._code[record].cells + 1 - len(cells)), (0, 0), (0, 0)])
        return execute(self._code[record].forward, memory, self._branchless)

    def ranges(self, box: Array) -> Array:
        return _by_side(self._forward([box], False)[self._output_cells, 0])

    def relax(self, box: Array, point: Array, record: bool = True) -> Evaluation:
        memory = self._forward([box, point], record)
        ranges, relaxations = jnp.unstack(_by_side(memory[self._output_cells]), axis=2)
        return Evaluation(ranges, relaxations, memory)

    def pull(self, at: Evaluation, weights: Array) -> Array:
        """Carry weights >= 0 (2, outputs, 1 or 2 seeds, boxes) back to (2, variables, seeds, boxes).

        Side 0 less side 1 of the result is a subgradient of the weighted sum of `at.relaxations`.
        """
        code = self._code[True]
        first = code.adjoints + self._output_cells.start
        seeds = _as_cells(guarded(jnp, weights))
        memory: Array = jnp.asarray(at.slopes).at[first : first + 2 * self.outputs].set(seeds)
        memory = execute(code.reverse, memory, self._branchless)
        return _by_side(memory[code.adjoints : code.adjoints + 2 * self.variables, : weights.shape[2]])

    def planes(self, at: Evaluation, outputs: Array) -> Array:
        """Pull back both sides of some outputs: the result is (2, 2 sides, outputs, variables, boxes)."""

        def of_output(k: Array) -> Array:
            seeds = jnp.where((jnp.arange(self.outputs) == k)[:, None], np.eye(2)[:, None], 0.0)
            return self.pull(at, jnp.broadcast_to(seeds[..., None], (*seeds.shape, at.ranges.shape[-1])))

        return jax.lax.map(of_output, outputs).transpose(1, 3, 0, 2, 4)

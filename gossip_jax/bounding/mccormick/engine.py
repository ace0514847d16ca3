"""Intervals, McCormick relaxations and their subgradients for one tile of boxes, in JAX.

Arrays are (2 sides, quantities, boxes). Side 0 bounds a quantity from below and side 1 its negative, so a
range is (lo, -hi) and a relaxation is (cv, -cc). A quantity that is nowhere defined has +inf on both sides.

Each rule picks a plane under its term and records the slopes. Together the planes are one affine
underestimator of each output, so the reverse sweep over them gives a subgradient on edges and ties too.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick.graphs import forward_graph, reverse_graph
from gossip_jax.bounding.mccormick.instructions import forward_rule, guarded, reverse_rule
from gossip_jax.bounding.mccormick.machine import RECORDS, Program
from gossip_jax.model.tape import Affine, Tape
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, TINY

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
        """The nodes in an instruction, and the numbers kept for each box."""
        reverse = RECORDS * self.work + 2 * self._reverse.memory_rows if subgradients else 0
        return self._forward.width, 2 * self._forward.memory_rows + reverse

    @property
    def work(self) -> int:
        """Nodes evaluated per box."""
        return len(self._forward.codes) * self._forward.width

    def ranges(self, box: Array) -> Array:
        return self._forward.run(functools.partial(forward_rule, record=False), [box])[0][0]

    def relax(self, box: Array, point: Array, record: bool = True) -> Evaluation:
        rules = functools.partial(forward_rule, record=record)
        (ranges, relaxations), slopes = self._forward.run(rules, [box, point], record)
        return Evaluation(ranges, relaxations, slopes)

    def pull(self, at: Evaluation, weights: Array) -> Array:
        """Reverse mode: from weights >= 0 (2, outputs, seeds, boxes) to weights (2, variables, seeds, boxes).

        Side 0 less side 1 of the result is a subgradient of the weighted sum of `at.relaxations`.
        """
        seeds = jnp.unstack(guarded(jnp, weights), axis=2)
        return jnp.stack(self._reverse.run(reverse_rule, seeds, fixed=at.slopes)[0], axis=2)

    def subgradients(self, at: Evaluation) -> Array:
        """(2, outputs, variables, boxes), for each of `at.relaxations`."""

        def of_output(k: Array) -> Array:
            seeds = jnp.where((jnp.arange(self.outputs) == k)[:, None], np.eye(2)[:, None], 0.0)
            pulled = self.pull(at, jnp.broadcast_to(seeds[..., None], (*seeds.shape, at.ranges.shape[-1])))
            return pulled[0] - pulled[1]

        return jax.lax.map(of_output, jnp.arange(self.outputs)).transpose(2, 0, 1, 3)

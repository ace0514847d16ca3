"""A function's bounds on one tile of boxes, in JAX. Arguments and results have the boxes last."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from gossip_jax.engine import circuit, mccormick
from gossip_jax.engine.implicit_unknowns import Unknowns
from gossip_jax.engine.in_jax import JAX, outward
from gossip_jax.engine.inner_ranges import Tightening
from gossip_jax.engine.sweeps import ranges_of
from gossip_jax.model.tape import Equations, Loop, Tape
from gossip_jax.operations.record import Array, Interval
from gossip_jax.operations.rounding import HUGE


class Function:
    """The last `outputs` columns of a tape that all scenarios share.

    The tape's inputs are the variables, the unknowns of any `equations`, and then fixed numbers. The columns
    before the outputs are the equations' residuals. With `uniform`, all boxes have the same fixed numbers.
    """

    def __init__(
        self, tape: Tape, outputs: int, variables: int, equations: Equations | None, uniform: bool
    ) -> None:
        count = len(equations.lo) if equations else 0
        self.variables = variables
        self.outputs = np.arange(tape.columns - outputs, tape.columns)
        self.columns = tape.columns
        self.inputs = self._given = np.r_[:variables, variables + count : tape.inputs]
        self.steps = circuit.needed(
            circuit.steps_of(tape, self.inputs[variables:], uniform),
            circuit.marked(tape.columns, self.outputs),
        )
        self._unknowns = None
        if equations:
            residuals = tape.columns - outputs - count + np.arange(count)
            self._unknowns = Unknowns(tape, variables, equations, residuals)
            self.steps = self._unknowns.steps + self.steps
            self.inputs = np.append(self.inputs, self._unknowns.inputs)
            self.columns += len(self._unknowns.inputs)

    @property
    def is_straight(self) -> bool:
        """Say whether there are neither loops nor equations."""
        return not self._unknowns and not any(isinstance(step, Loop) for step in self.steps)

    def renumbered(self, number: np.ndarray, inputs: int, columns: int) -> "Function":
        """Return a straight function with other numbers for its columns. Its factors keep the old ones."""
        function = copy.copy(self)
        function.steps = [
            step._replace(out=number[step.out], reads=number[step.reads]) for step in self.steps
        ]
        function.inputs = function._given = np.arange(inputs)
        function.outputs = number[self.outputs]
        function.columns = columns
        function.tightening = Tightening(function.steps, function.inputs, self.variables, columns)
        return function

    @functools.cached_property
    def tightening(self) -> Tightening:
        return Tightening(self.steps, self.inputs, self.variables, self.columns)

    @property
    def is_deep(self) -> bool:
        """Say whether there are loops, equations or layers, in which intervals lose too much."""
        return bool(self._unknowns or self.tightening.circuit)

    @property
    def footprint(self) -> int:
        """Roughly the numbers that a sweep keeps for each box."""
        weights = sum(
            s.weights.size for s in self.steps if getattr(s, "factors", None) is not None and not s.uniform
        )
        return 16 * (self.columns + 2) + 4 * weights + (self._unknowns.footprint if self._unknowns else 0)

    def start(self, lo: Array, hi: Array, fixed: Array, on_cpu: bool = False) -> Array:
        """Return the table of ranges with those of the inputs. With `on_cpu`, it has no derivatives."""
        box = Interval(*outward(jnp.concatenate([lo, fixed]), jnp.concatenate([hi, fixed])))
        ranges = ranges_of(JAX, self.columns, self._given, box)
        if not self._unknowns:
            return ranges
        return self._unknowns.enclosed_by_numpy(ranges) if on_cpu else self._unknowns.enclosed(JAX, ranges)

    def interval(self, start: Array) -> Sequence[Array]:
        ranges = mccormick.intervals(self.steps, start)[self.outputs]
        return ranges[:, 0], -ranges[:, 1]

    def relaxations(self, start: Array, x: Any, subgradients: bool) -> Sequence[Array]:
        """Return lo, hi, cv and cc, and perhaps subgradients (outputs, variables, boxes)."""
        if not subgradients:
            cells = mccormick.relaxations(self.steps, mccormick.at_point(start, x))[self.outputs]
            return cells[:, 0, 0], -cells[:, 1, 0], cells[:, 0, 1], -cells[:, 1, 1]
        cells, slopes = mccormick.subgradients(self.steps, start, x, self.outputs)
        ranges, values = cells[:, :, 0], cells[:, :, 1]
        usable = (values > -np.inf) & (jnp.abs(slopes) <= HUGE).all(axis=2)
        values = jnp.where(usable, values, ranges)
        slopes = jnp.where(usable[:, :, None], slopes, 0.0)
        return ranges[:, 0], -ranges[:, 1], values[:, 0], -values[:, 1], slopes[:, 0], -slopes[:, 1]

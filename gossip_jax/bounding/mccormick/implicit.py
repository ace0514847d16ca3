"""The engine for a tape with implicit functions: their affine bounds enter McCormick's rules as inputs.

That is the generalised McCormick relaxation that Stuber, Scott and Barton (2015) use for implicit functions.
"""

import copy
from collections.abc import Sequence

import jax.numpy as jnp

from gossip_jax.bounding.mccormick.enclosures import PIECES, Enclosure, enclose
from gossip_jax.bounding.mccormick.engine import SIDES, Engine, Evaluation, both_sides
from gossip_jax.model.tape import Affine, Equations, Tape
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS


class ImplicitEngine(Engine):
    """Its inputs are the tape's without the unknowns. Only what `over` returns can bound anything."""

    _enclosure: Enclosure

    def __init__(
        self, tape: Tape, outputs: Sequence[Affine], variables: int, branchless: bool, equations: Equations
    ) -> None:
        self._equations, self._unknowns = equations, len(equations.lo)
        self._explicit = Engine(tape, outputs, variables + self._unknowns, branchless)
        self._residuals = Engine(tape, [equations.residuals], variables + self._unknowns, branchless)
        self.variables, self.outputs = variables, self._explicit.outputs

    @property
    def pull_error(self) -> float:
        return self._explicit.pull_error + EPS * (2 * self._unknowns + 4)

    def footprint(self, subgradients: bool) -> int:
        inner = PIECES * self._residuals.footprint(True) + 4 * self._unknowns**2 * self._residuals.variables
        return self._explicit.footprint(subgradients) + inner

    def _with(self, inputs: Array, unknowns: Array) -> Array:
        return jnp.concatenate([inputs[:, : self.variables], unknowns, inputs[:, self.variables :]], axis=1)

    def over(self, box: Array) -> "ImplicitEngine":
        """The engine for this one tile of boxes."""
        _, lo, hi, blocks = self._equations
        whole = jnp.broadcast_to(both_sides(lo[:, None], hi[:, None]), (2, len(lo), box.shape[-1]))
        engine = copy.copy(self)
        engine._enclosure = enclose(self._residuals, self._with(box, whole), blocks)
        return engine

    def ranges(self, box: Array) -> Array:
        return self._explicit.ranges(self._with(box, self._enclosure.ranges))

    def relax(self, box: Array, point: Array, record: bool = True) -> Evaluation:
        ranges, centre, value, slopes, play = self._enclosure
        planes = SIDES * (value + (slopes * (point[0, : self.variables] - centre)).sum(axis=1)) - play
        active = planes > ranges
        # Where there is no solution a plane can pass the far end of the range. Lowering it keeps it valid.
        values = jnp.where(active, jnp.minimum(planes, -ranges[::-1]), ranges)
        at = self._explicit.relax(self._with(box, ranges), self._with(point, values), record)
        return at._replace(slopes=(at.slopes, active))

    def pull(self, at: Evaluation, weights: Array) -> Array:
        records, active = at.slopes
        pulled = self._explicit.pull(at._replace(slopes=records), weights)
        on_unknowns = jnp.where(active[:, :, None], pulled[:, self.variables :], 0.0)[:, :, None]
        slopes = self._enclosure.slopes[:, :, None]
        parts = jnp.where(slopes > 0, on_unknowns, on_unknowns[::-1]) * jnp.abs(slopes)
        return pulled[:, : self.variables] + parts.sum(axis=1)

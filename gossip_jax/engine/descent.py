"""Lower bounds from backward passes: a few batched steps on the point at which the planes touch.

Every step makes a cut, an affine function that lies under the objective at all feasible points of the box.
Convex combinations of cuts do too, and the least value of each over the box is a bound. So the choice of
points and weights is a heuristic that cannot make a bound wrong.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.engine import backward
from gossip_jax.engine.circuit import ONE
from gossip_jax.engine.cuts import Linearise
from gossip_jax.engine.function import Function
from gossip_jax.engine.mccormick import AT_CENTRES, AT_RELAXATIONS, BETWEEN_RELAXATIONS
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE, greatest, times

# Where a deep function's planes touch in each step. The first are CROWN's, and the next suit narrow boxes.
_DEEP_PLACES = (AT_CENTRES, *[BETWEEN_RELAXATIONS] * 4, *[AT_RELAXATIONS] * 4)
_LEVEL = 1e-9  # a slope that is this small beside its addends is rounding, and moves no point
_BISECTIONS = 10  # for a convex combination, whose share is then within a thousandth of the best


class Descent(NamedTuple):
    point: Array  # (variables, boxes)
    move: Array  # the last step of each coordinate
    cut: Array  # (1 + variables, 2, 1, boxes): the best so far, over ONE and the variables
    bound: Array  # (boxes,)


class CutMixer:
    """Bounds and mixes cuts of a function, over the boxes of a table of ranges."""

    def __init__(self, function: Function, ranges: Array) -> None:
        self._box = ranges[np.r_[ONE, : function.variables]]
        self._error = backward.error_of(ranges)

    def start(self) -> Descent:
        """Start from the middle of the box, or from a point near its finite end."""
        lo, hi = self._box[1:, 0], -self._box[1:, 1]
        near = jnp.clip(0.0, lo, hi)
        reach = 2 * (1 + jnp.abs(near))
        lo, hi = jnp.where(lo >= -HUGE, lo, near - reach), jnp.where(hi <= HUGE, hi, near + reach)
        no_cut = jnp.broadcast_to(np.array([0.0, np.inf])[:, None, None], self._box[:, :, None].shape)
        return Descent(0.5 * lo + 0.5 * hi, 0.25 * hi - 0.25 * lo, no_cut, jnp.full(lo.shape[1], -np.inf))

    def least(self, cut: Array) -> Array:
        return backward.least(cut, self._box, self._error)

    def minimiser(self, cut: Array, otherwise: Array) -> Array:
        """Return the corner at which a cut is least, with `otherwise` in place of an infinite end."""
        corner = jnp.where(cut[1:, 0, 0] > 0, self._box[1:, 0], -self._box[1:, 1])
        return jnp.where(jnp.abs(corner) <= HUGE, corner, otherwise)

    def best_step(self, cut: Array, direction: Array, length: Any, bisections: int) -> Array:
        """Return the `length(t)`, 0 < t < 1, that makes least(cut + length * direction) greatest."""
        start, change, box = lax.stop_gradient((cut[:, 0, 0], direction[:, 0, 0], self._box))

        def halve(_: Array, state: Any) -> Any:
            t, step, safe = state
            corner = jnp.where(start + length(t) * change > 0, box[:, 0], -box[:, 1])
            rate = times(jnp, change, corner).sum(axis=0)
            return t + jnp.where(rate > 0, step, -step), step / 2, jnp.where(jnp.isfinite(rate), t, safe)

        half = jnp.full(start.shape[1:], 0.5)
        return length(lax.fori_loop(0, bisections, halve, (half, half / 2, half))[2])

    def advanced(self, state: Descent, cut: Array, steering: Array) -> Descent:
        """Mix in a new cut, and step down another: half as far after a reversal, and never to an end."""
        share = self.best_step(state.cut, cut - state.cut, lambda t: t, _BISECTIONS)  # 1 - share is exact
        cuts = jnp.concatenate([cut, (1 - share) * state.cut + share * cut], axis=2)
        bounds = self.least(cuts)
        best = jnp.where(bounds[0] >= bounds[1], cuts[:, :, :1], cuts[:, :, 1:2])
        bound = greatest(jnp, bounds[1], bounds[0])
        best = jnp.where(bound >= state.bound, best, state.cut)

        lo, hi = self._box[1:, 0], -self._box[1:, 1]
        slopes, sizes = steering[1:, 0, 0], steering[1:, 1, 0]
        downhill = jnp.where(slopes > 0, -1.0, 1.0)
        move = downhill * jnp.abs(state.move) * jnp.where(downhill * state.move < 0, 0.5, 1.0)
        target = state.point + jnp.where(jnp.abs(slopes) > _LEVEL * sizes, move, 0.0)
        point = jnp.clip(target, 0.75 * lo + 0.25 * state.point, 0.75 * hi + 0.25 * state.point)
        point = jnp.clip(jnp.clip(point, -HUGE, HUGE), lo, hi)
        return Descent(point, move, best, greatest(jnp, bound, state.bound))


def lower_bounds(function: Function, linearise: Linearise, ranges: Array, upper: Array) -> Array:
    """Return the best bound (outputs, boxes) on each output, or with `upper` on its negative."""
    ranges = function.tightening.narrowed(ranges)
    mixer = CutMixer(function, ranges)
    side = upper.astype(int)
    places = np.array(_DEEP_PLACES) if function.is_deep else np.full(len(_DEEP_PLACES), AT_RELAXATIONS)

    def of_output(k: Array) -> Array:
        seed = jnp.where(jnp.arange(len(function.outputs)) == k, 1.0 - 2 * side, 0.0)
        seeds = jnp.broadcast_to(seed[:, None, None], (len(seed), 1, ranges.shape[-1]))

        def step(state: Descent, where: Array) -> tuple[Descent, Array]:
            cut, outputs = linearise(function, ranges, state.point, where, seeds)
            steering = jnp.where(where == AT_CENTRES, 0.0, cut)
            return mixer.advanced(state, cut, steering), outputs[k, :, 0]

        state, own = lax.scan(step, mixer.start(), places)
        bound = greatest(jnp, state.bound, own[0, side])
        return jnp.where(bound > -own[0, 1 - side], np.inf, bound)  # no point of the box has a value

    return lax.map(of_output, jnp.arange(len(function.outputs)))

"""Lower bounds subject to constraints, whose multipliers rise by `gj.dual` in the loop of `descent`.

The first steps are Uzawa's: each multiplier rises by its constraint's violation at the next point, which
suits curved relaxations. The others are subgradient steps on the least value of the Lagrangian's cut, which
suit linear ones. Each constraint and the objective are measured in the widths of their ranges.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.dual.step_rules import Evaluated, StepRule, optax_rule, polyak_rule
from gossip_jax.engine.cuts import Linearise, raised
from gossip_jax.engine.descent import CutMixer, Descent
from gossip_jax.engine.function import Function
from gossip_jax.engine.mccormick import AT_RELAXATIONS
from gossip_jax.engine.sweeps import finite
from gossip_jax.errors import OptionError
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE, greatest

_UZAWA_STEPS, _DUAL_STEPS = 14, 11  # which trade time for tightness
_UZAWA_RATE = 2.0  # a multiplier's rise for each unit of violation; lower rates gave weaker bounds
_FIRST_MARGIN = 0.05  # of the objective's range, by which Polyak's steps aim above the best value
_PATIENCE = 2  # steps without a gain, after which that is halved
_OCTAVES = 20.0  # over which the best multiple of the constraints' cut is sought, up and down,
_BISECTIONS = 14  # to about three digits
_LARGEST = 1e50  # multiplier, so that no weight overflows


class _Ascent(NamedTuple):
    descent: Descent
    multipliers: jax.Array  # (rows, 2, boxes), of which at most one side's is positive
    memory: Any  # the step rule's
    ranges: Array  # (outputs, 2, boxes), known after the first step


def _unit(ranges: Array) -> Array:
    width = -jax.lax.stop_gradient(ranges).sum(axis=1)
    return jnp.where((width > 1e-100) & (width < 1e100), width, 1.0)


def _no_line_search(multipliers: jax.Array) -> jax.Array:
    raise OptionError("the optimizer must not have a line search, since each step changes the dual function")


def step_rule(optimizer: Any) -> StepRule:
    return (
        polyak_rule(_FIRST_MARGIN, _PATIENCE) if optimizer is None else optax_rule(optimizer, _no_line_search)
    )


def least_cost(
    function: Function, linearise: Linearise, ranges: Array, limits: Array, optimizer: Any = None
) -> Array:
    """Bound the first output where the others are within `limits` (rows, 2, boxes), which are (hi, -lo).

    The bound is +inf if no point is feasible. An optax `optimizer` replaces Polyak's steps.
    """
    rule = step_rule(optimizer)
    mixer = CutMixer(function, ranges)
    boxes = ranges.shape[-1]
    limited = limits < HUGE
    objective = jnp.zeros((len(function.outputs), boxes)).at[0].set(1.0)
    no_seeds = jnp.zeros((len(objective), 0, boxes))

    def step(state: _Ascent, by_uzawa: Array) -> tuple[_Ascent, None]:
        unit = _unit(state.ranges)
        weights = state.multipliers * (unit[0] / unit[1:, None])
        seeds = jnp.stack([objective, jnp.pad(weights[:, 0] - weights[:, 1], [(1, 0), (0, 0)])], axis=1)
        cuts, outputs = linearise(function, ranges, state.descent.point, AT_RELAXATIONS, seeds)
        cost = cuts[:, :, :1]
        excess = raised(cuts[:, :, 1:], -(weights * jnp.where(limited, limits, 0.0)).reshape(-1, 1, boxes))
        lagrangian = cost + excess
        multiple = mixer.best_step(cost, excess, lambda t: jnp.exp2((2 * t - 1) * _OCTAVES), _BISECTIONS)
        new = mixer.advanced(state.descent, cost + multiple * excess, lagrangian)
        value, least_excess = mixer.least(jnp.concatenate([lagrangian, excess], axis=2))
        new = new._replace(bound=jnp.where(least_excess > 0, np.inf, new.bound))

        unit = _unit(outputs[:, :, 0])
        probe = jnp.where(by_uzawa, new.point, mixer.minimiser(lagrangian, new.point))
        held = jax.lax.stop_gradient((ranges, probe))  # the multipliers have no derivatives
        relaxed = linearise(function, *held, AT_RELAXATIONS, no_seeds).outputs[1:, :, 1]
        slope = finite(jnp, (relaxed - limits) / unit[1:, None])
        slope = jnp.where(limited & ((state.multipliers > 0) | (slope > 0)), slope, 0.0)
        at = jax.lax.stop_gradient(Evaluated(state.multipliers, value / unit[0], slope, new.bound / unit[0]))
        multipliers, memory = jax.tree.map(
            lambda early, late: jnp.where(by_uzawa, early, late),
            (at.x + _UZAWA_RATE * at.slope, state.memory),
            jax.vmap(rule.step, -1, -1)(at, state.memory),
        )
        multipliers = jnp.where(limited, jnp.clip(finite(jnp, multipliers), 0.0, _LARGEST), 0.0)
        multipliers -= multipliers.min(axis=1, keepdims=True)
        return _Ascent(new, multipliers, memory, outputs[:, :, 0]), None

    zeros = jnp.zeros(limits.shape)
    unknown = jnp.full((len(objective), 2, boxes), -np.inf)
    start = _Ascent(mixer.start(), zeros, jax.vmap(rule.start, -1, -1)(zeros), unknown)
    steps = _UZAWA_STEPS + _DUAL_STEPS if len(limits) else _UZAWA_STEPS
    lean = jax.checkpoint(step, prevent_cse=False)  # whose derivative keeps only each step's state
    last = jax.lax.scan(lean, start, np.arange(steps) < _UZAWA_STEPS)[0]
    own = last.ranges
    bound = greatest(jnp, last.descent.bound, own[0, 0])
    return jnp.where((bound > -own[0, 1]) | (own[1:] > limits).any(axis=(0, 1)), np.inf, bound)

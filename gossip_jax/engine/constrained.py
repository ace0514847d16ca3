"""Lower bounds subject to constraints, whose multipliers rise by `gj.dual` in the loop of `descent`.

The dual function is the least value of the Lagrangian's cut, and autodiff gives its slopes. Each constraint
and the objective are measured in the widths of their ranges.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.dual.step_rules import Evaluated, StepRule, optax_rule, polyak_rule
from gossip_jax.engine import mccormick
from gossip_jax.engine.descent import PLACES, CutMaker
from gossip_jax.engine.function import Function
from gossip_jax.engine.sweeps import finite
from gossip_jax.errors import OptionError
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE, greatest

STEPS = 20  # which trade time for tightness
_FIRST_MARGIN = 0.1  # of the objective's range, by which Polyak's steps aim above the best value
_PATIENCE = 3  # steps without a gain, after which that is halved
_OCTAVES = 40.0  # over which the best multiple of the constraints' cut is sought, up and down,
_BISECTIONS = 24  # to about six digits


def _unit(ranges: Array) -> Array:
    width = -ranges.sum(axis=1)
    return jnp.where((width > 1e-100) & (width < 1e100), width, 1.0)


def _no_line_search(multipliers: jax.Array) -> jax.Array:
    raise OptionError("the optimizer must not have a line search, since each step changes the dual function")


def step_rule(optimizer: Any) -> StepRule:
    return (
        polyak_rule(_FIRST_MARGIN, _PATIENCE) if optimizer is None else optax_rule(optimizer, _no_line_search)
    )


def least_cost(function: Function, ranges: Array, limits: Array, optimizer: Any = None) -> Array:
    """Bound the first output where the others are within `limits` (rows, 2, boxes), which are (hi, -lo).

    The bound is +inf if no point is feasible. An optax `optimizer` replaces Polyak's steps.
    """
    rule = step_rule(optimizer)
    cuts = CutMaker(function, ranges)
    own = mccormick.intervals(function.steps, ranges)[function.outputs]
    unit = jax.lax.stop_gradient(_unit(own))
    sides = jnp.where(limits < HUGE, limits, 0.0)
    objective = jnp.zeros_like(unit).at[0].set(1.0)

    def dual(multipliers: Array, planes: Array) -> tuple[Array, Any]:
        """Return the value, and the cuts of the Lagrangian and of the constraints alone."""
        weights = multipliers * (unit[0] / unit[1:, None])  # at most one side's is positive
        net = jnp.concatenate([jnp.zeros_like(unit[:1]), weights[:, 0] - weights[:, 1]])
        found = cuts.of(planes, jnp.stack([objective + net, net], axis=1))
        found = cuts.raised(found, -(weights * sides).reshape(-1, 1, ranges.shape[-1]))
        value = cuts.least(found[:, :, :1])[0] / unit[0]
        return value.sum(), (value, found)

    def step(carry: Any, where: Array) -> tuple[Any, None]:
        state, multipliers, memory = carry
        planes = cuts.planes(state.point, where)
        slope, (value, found) = jax.grad(dual, has_aux=True)(multipliers, planes)
        cut, excess = found[:, :, :1], found[:, :, 1:]
        more = cuts.best_step(cut, excess, lambda t: jnp.exp2((2 * t - 1) * _OCTAVES), _BISECTIONS)
        new = cuts.advanced(state, cut + more * excess, cut)
        new = new._replace(bound=jnp.where(cuts.least(excess)[0] > 0, np.inf, new.bound))

        slope = jnp.where((limits < HUGE) & ((multipliers > 0) | (slope > 0)), finite(jnp, slope), 0.0)
        at = jax.lax.stop_gradient(Evaluated(multipliers, value, slope, new.bound / unit[0]))
        multipliers, memory = jax.vmap(rule.step, -1, -1)(at, memory)
        multipliers = jnp.where(limits < HUGE, jnp.clip(finite(jnp, multipliers), 0.0, 1e50), 0.0)
        return (new, multipliers - multipliers.min(axis=1, keepdims=True), memory), None

    multipliers = jnp.zeros(limits.shape)
    start = cuts.start(), multipliers, jax.vmap(rule.start, -1, -1)(multipliers)
    places = np.full(STEPS, mccormick.AT_RELAXATIONS) if len(limits) else np.array(PLACES)
    bound = greatest(jnp, jax.lax.scan(step, start, places)[0][0].bound, own[0, 0])
    return jnp.where((bound > -own[0, 1]) | (own[1:] > limits).any(axis=(0, 1)), np.inf, bound)

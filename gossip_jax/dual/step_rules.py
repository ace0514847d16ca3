"""The steps of a subgradient method, as pure JAX functions, which `vmap` can batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.errors import OptionError

_RAISE_LEVEL, _LOWER_LEVEL = 1.5, 0.5  # factors on the margin; one of each leaves it smaller


class Evaluated(NamedTuple):
    x: jax.Array
    value: jax.Array
    slope: jax.Array  # in the metric of the rule's `weights`
    known: jax.Array | float = -np.inf  # a value that the maximum is known to reach


class StepRule(NamedTuple):
    start: Callable[[jax.Array], Any]  # the first point -> the rule's memory
    step: Callable[[Evaluated, Any], tuple[jax.Array, Any]]  # -> the next point, and the memory


def polyak_rule(first_margin: float, patience: int, ceiling: float = np.inf, weights: Any = 1.0) -> StepRule:
    """Aim a margin above the best value. Widen it when reached, and halve it after `patience` idle steps."""

    def step(at: Evaluated, memory: Any) -> tuple[jax.Array, Any]:
        margin, idle, best, point = memory
        reached = jnp.isfinite(best) & (at.value >= best + margin / 2)
        idle = jnp.where(at.value > best, 0, idle + 1)
        point = jnp.where(at.value > best, at.x, point)
        best = jnp.fmax(at.value, best)
        level = jnp.minimum(jnp.fmax(best, at.known) + margin, ceiling)
        x = at.x + (level - at.value) / (weights * at.slope**2).sum() * at.slope
        retreat = (idle >= patience) | ~jnp.isfinite(x).all()
        margin *= jnp.where(reached, _RAISE_LEVEL, jnp.where(retreat, _LOWER_LEVEL, 1.0))
        return jnp.where(retreat, point, x), (margin, jnp.where(retreat, 0, idle), best, point)

    return StepRule(lambda x: (jnp.float64(first_margin), jnp.int64(0), jnp.float64(-np.inf), x), step)


def optax_rule(optimizer: Any, loss: Callable[[jax.Array], jax.Array], weights: Any = 1.0) -> StepRule:
    """Let an optimiser descend the negated function. Only one with a line search calls `loss`."""
    import optax

    if not isinstance(optimizer, optax.GradientTransformation):
        raise OptionError(f"optimizer must be an optax optimiser such as optax.adam(0.1), not {optimizer!r}")
    optimizer = optax.with_extra_args_support(optimizer)

    def step(at: Evaluated, memory: Any) -> tuple[jax.Array, Any]:
        grad = -weights * at.slope
        change, memory = optimizer.update(grad, memory, at.x, value=-at.value, grad=grad, value_fn=loss)
        return at.x + change, memory

    return StepRule(optimizer.init, step)

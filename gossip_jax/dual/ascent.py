"""Subgradient ascent on the device, by Polyak steps or an optax optimiser."""

import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from gossip_jax.dual.objective import Maximum, Objective, OracleAnswer, checked_deadline, jit_unfused
from gossip_jax.dual.step_rules import Evaluated, StepRule, optax_rule, polyak_rule
from gossip_jax.errors import OptionError

_STEPS_PER_CALL = 100  # the clock is read between calls
_PATIENCE = 50  # steps with no new best, after which the level is lowered
_FIRST_MARGIN = 0.1  # of the first value's size, where no target says how much can be gained


class _State(NamedTuple):
    x: jax.Array  # (blocks, dimension), to be evaluated next
    point: jax.Array  # the best so far
    best: jax.Array
    converged: jax.Array
    memory: Any  # the rule's own


def subgradient(
    function: Callable[[Any], Any],
    start: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    optimizer: Any = None,
    target: float | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 10_000,
    time_limit: float | None = None,
) -> Maximum:
    """Maximise a concave function by subgradient steps; `function`, `start` and `weights` are as in `bundle`.

    Polyak's steps aim at a level that adapts to progress and never passes `target`, a value known to be at
    or above the maximum. An optax `optimizer` replaces them; it is given the negated function. The method
    has converged at a zero subgradient or within `tolerance * (1 + |value|)` of the target.
    """
    deadline = checked_deadline(max_iterations, tolerance, time_limit)
    if target is not None and not (isinstance(target, Real) and math.isfinite(target)):
        raise OptionError(f"target must be a finite number, not {target!r}")
    ceiling = math.inf if target is None else float(target)
    with jax.enable_x64(True):
        objective = Objective(function, start, weights)
        rule = _rule(objective, ceiling, optimizer)

        def update(state: _State, answer: OracleAnswer) -> _State:
            value = objective.total(answer.lower)
            best = jnp.fmax(value, state.best)
            state = state._replace(point=jnp.where(value > state.best, state.x, state.point))
            ascent = jnp.where(objective.weights[:, None] > 0, objective.balance(answer.slope), 0.0)
            x, memory = rule.step(Evaluated(state.x, value, ascent), state.memory)
            stationary = jnp.isfinite(value) & ~ascent.any()
            converged = stationary | (ceiling - best <= tolerance * (1 + abs(best)))
            return _State(objective.balance(x), state.point, best, converged, memory)

        x = jnp.asarray(objective.start)
        state = _State(x, x, jnp.float64(-math.inf), jnp.bool(False), rule.start(x))
        advance = _driver(objective, update)
        state, history = advance(state, 1)
        while not state.converged and len(history) < max_iterations and time.perf_counter() < deadline:
            state, values = advance(state, min(max_iterations - len(history), _STEPS_PER_CALL))
            history.extend(values)
        return objective.result(state.point, history, state.converged)


def _driver(
    objective: Objective, update: Callable[[_State, OracleAnswer], _State]
) -> Callable[[_State, int], tuple[_State, list[float]]]:
    """Return a function that takes up to so many steps, and lists the best value after each."""

    @jit_unfused
    def loop(state: _State, steps: int) -> tuple[jax.Array, _State, jax.Array]:
        def body(carry: tuple) -> tuple:
            k, state, values = carry
            state = update(state, objective.differentiate(state.x))
            return k + 1, state, values.at[k].set(state.best)

        first = (jnp.asarray(0), state, jnp.zeros(_STEPS_PER_CALL))
        return jax.lax.while_loop(lambda carry: (carry[0] < steps) & ~carry[1].converged, body, first)

    def on_device(state: _State, steps: int) -> tuple[_State, list[float]]:
        taken, state, values = loop(state, steps)
        return state, np.asarray(values)[: int(taken)].tolist()

    one_update = jax.jit(update)

    def through_host(state: _State, steps: int) -> tuple[_State, list[float]]:
        state = one_update(state, objective(state.x))
        return state, [float(state.best)]

    return on_device if objective.traceable else through_host


def _rule(objective: Objective, ceiling: float, optimizer: Any) -> StepRule:
    def loss(x: jax.Array) -> jax.Array:
        if not objective.traceable:
            raise OptionError("an optimizer with a line search needs a JAX function, not an oracle")
        return -objective.total(objective.differentiate(objective.balance(x)).lower)

    if optimizer is not None:
        return optax_rule(optimizer, loss, objective.weights[:, None])
    value = objective.total(objective.first.lower)
    margin = ceiling - value if math.isfinite(ceiling) else _FIRST_MARGIN * (1 + abs(value))
    return polyak_rule(margin, _PATIENCE, ceiling, objective.weights[:, None])

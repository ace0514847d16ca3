"""Backward linear bounds (CROWN; Zhang et al., 2018), rounded outwards.

A weighted sum of columns is rewritten step by step, from the last to the first. A sum is replaced by its
definition, and a term by the plane that the sign of its weight allows. What remains is a cut: an affine
function of the inputs that lies under the sum. Each weight comes with the sum of the magnitudes that went
into it, which sizes its rounding error, so weights and cuts are (columns, 2, seeds, boxes).
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from gossip_jax.engine.circuit import Linear, Step
from gossip_jax.engine.in_jax import JAX
from gossip_jax.engine.sweeps import SweepRules, finite, matrix_of, product
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, HUGE, TINY

LEAST_SIZE = 1e-145  # a magnitude that is not zero counts as this much, so that errors cover every underflow


def magnitude(x: Array) -> Array:
    return jnp.where(x == 0, 0.0, jnp.maximum(jnp.abs(x), LEAST_SIZE))


def _exact(weights: Array, ranges: Array, error: float) -> tuple[Array, Array]:
    """Return weights without error, and what their use takes from the bound: both (columns, seeds, boxes).

    Each is moved towards the nearer end of its column's range, so the other end may be infinite.
    """
    weight, doubt = weights[:, 0], 2 * error * weights[:, 1]
    below, above = jnp.maximum(-ranges[:, 0, None], 0.0), jnp.maximum(-ranges[:, 1, None], 0.0)
    reach = jnp.minimum(below, above)
    usable = (doubt <= HUGE) & ((reach <= HUGE) | (doubt == 0))
    loss = 2 * finite(jnp, doubt) * finite(jnp, reach) + jnp.where(doubt == 0, 0.0, TINY)
    return finite(jnp, weight + jnp.where(below <= above, -doubt, doubt)), jnp.where(usable, loss, np.inf)


def constant(parts: Array) -> Array:
    """Add up (parts, seeds, boxes) as a weight (1, 2, seeds, boxes) of the column ONE."""
    return jnp.stack([finite(jnp, parts).sum(axis=0), magnitude(parts).sum(axis=0)])[None]


def _times(weight: Array, x: Array) -> Array:
    """Multiply a finite weight with a lower bound, which may be infinite."""
    return jnp.where((weight != 0) & ~(jnp.abs(x) <= HUGE), -np.inf, weight * finite(jnp, x))


def least(cut: Array, ranges: Array, error: float) -> Array:
    """Return the least value (seeds, boxes) of weighted columns over their ranges (columns, 2, boxes)."""
    weight, loss = _exact(cut, ranges, error)
    parts = _times(jnp.abs(weight), jnp.where(weight > 0, ranges[:, 0, None], ranges[:, 1, None])) - loss
    total = parts.sum(axis=0) - (len(cut) + 4) * (EPS * jnp.abs(parts).sum(axis=0) + TINY)
    return jnp.where(total <= HUGE, total, -np.inf)


def error_of(table: Array) -> float:
    """Bound a weight's relative error. Each column adds to it at most twice, and so does each step's cut."""
    return EPS * (2 * len(table) + 256)


def pulled_back(steps: Sequence[Step], table: Any, columns: np.ndarray, seeds: Array) -> Array:
    """Return the weights of all columns, of which those that no step defines are the cut.

    `table` has the planes, and `seeds` (columns, seeds, boxes) are the weights to begin with.
    """
    error = error_of(table)
    given = table[:, :, 0]

    def rule(step: Step, rows: tuple[Array, Array]) -> Array:
        weights, own = rows
        weight, loss = _exact(weights, own[:, :, 0], error)
        if isinstance(step, Linear):  # a sum without a finite end hands its weight's error on to its operands
            settled = loss <= HUGE
            size = jnp.where(settled, magnitude(weight), 2 * weights[:, 1])
            weight = jnp.where(settled, weight, finite(jnp, weights[:, 0]))
            loss = finite(jnp, loss)
            matrix = matrix_of(step, given).swapaxes(0, 1)
            found = jnp.stack([product(jnp, matrix, weight), product(jnp, magnitude(matrix), size)], axis=1)
            return jnp.concatenate([found[:1] + constant(-loss), found[1:]])  # the first operand is ONE
        plane = jnp.where(weight[:, None] > 0, own[:, 0, 2:, None], own[:, 1, 2:, None])
        slopes = finite(jnp, plane[:, 1 : 1 + step.op.arity])
        found = jnp.stack(
            [jnp.abs(weight)[:, None] * slopes, magnitude(weight)[:, None] * magnitude(slopes)], axis=2
        )
        intercepts = constant(_times(jnp.abs(weight), plane[:, 0]) - 2 * loss)
        return jnp.concatenate([intercepts, found.reshape(-1, *found.shape[2:])])

    def write(weights: Any, at: Array, rows: Array) -> Array:
        return weights.at[at].add(rows, mode="promise_in_bounds")

    start = JAX.put(
        JAX.blank((len(table), 2, *seeds.shape[1:])), columns, jnp.stack([seeds, magnitude(seeds)], axis=1)
    )
    return JAX.run(
        SweepRules(lambda weights, at: (weights[at], table[at]), rule, write, reverse=True), steps, start
    )

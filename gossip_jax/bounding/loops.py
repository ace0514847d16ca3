"""Loops and single elements in JAX, without its handling of negative indices."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from gossip_jax.operations.record import Array


def at(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def loop(start: Any, stop: Any, body: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, body(*carry)

    return lax.while_loop(lambda carry: carry[0] < stop, step, (jnp.int32(start), state))[1]

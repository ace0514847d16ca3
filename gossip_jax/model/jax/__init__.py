"""The JAX front end, which imports JAX only when called."""

from collections.abc import Callable
from typing import Any


def apply(function: Callable[..., Any], *args: Any) -> Any:
    """Call a `jax.numpy` function on expressions. Other arguments reach it unchanged."""
    from gossip_jax.model.jax.tracing import interpret

    return interpret(function, *args)

"""The JAX front end, which imports JAX only when called."""

from collections.abc import Callable
from typing import Any


def apply(function: Callable[..., Any], *args: Any) -> Any:
    """Call a `jax.numpy` function on expressions. Other arguments reach it unchanged."""
    from gossip_jax.model.jax.interpreter import interpret

    return interpret(function, *args)


def implicit(residual: Callable[..., Any], lo: Any, hi: Any) -> Callable[..., Any]:
    """Return the function of `p` whose value is the `y` in `[lo, hi]` with `residual(y, p) = 0`.

    `residual` is written with `jax.numpy`. The result takes numbers, JAX arrays and expressions.
    """
    from gossip_jax.model.jax.implicit_functions import Implicit

    return Implicit(residual, lo, hi)

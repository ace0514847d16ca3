"""Functions defined by equations: Kannan (2018), Appendix A."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model.expression import Expression
from gossip_jax.model.jax.interpreter import interpret
from gossip_jax.model.jax.markers import implicit_equations, implicit_unknowns
from gossip_jax.model.jax.roots import root


def _checked_box(lo: Any, hi: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        lo, hi = np.broadcast_arrays(np.array(lo, float), np.array(hi, float))
    except (TypeError, ValueError, ModelError):
        raise ModelError(
            "implicit needs lo and hi as plain numbers, or arrays of them of one shape"
        ) from None
    if not (lo.size and np.isfinite([lo, hi]).all() and (lo <= hi).all()):
        raise ModelError(f"implicit needs a finite box with lo <= hi, not lo = {lo} and hi = {hi}")
    return lo, hi


def _as_array(argument: Any) -> Any:
    """A list of scalars is a vector; any other pytree stays what it is."""
    scalars = isinstance(argument, list) and all(getattr(item, "shape", None) == () for item in argument)
    return jnp.asarray(argument) if scalars else argument


class Implicit:
    """The `y` in a box with `residual(y, p) = 0`, as a function of `p`; `gj.implicit` makes one."""

    def __init__(self, residual: Callable[..., Any], lo: Any, hi: Any) -> None:
        if not callable(residual):
            raise ModelError(f"implicit needs a function, not {type(residual).__name__}")
        self._residual, self._box = residual, _checked_box(lo, hi)
        self._solve = jax.jit(self._solution)

    def __call__(self, *p: Any) -> Any:
        leaves = jax.tree.leaves(p)
        if any(isinstance(leaf, Expression) for leaf in leaves):
            return interpret(self._solve, *p)
        if any(isinstance(leaf, jax.Array) for leaf in leaves):
            return self._solve(*p)
        with jax.enable_x64(True):
            y = self._solve(*p)
        return y if isinstance(y, jax.core.Tracer) else np.array(y)[()]

    def _solution(self, *p: Any) -> jax.Array:
        shape, (lo, hi) = self._box[0].shape, (jnp.asarray(ends.ravel()) for ends in self._box)

        def residuals(y: jax.Array) -> jax.Array:
            found = jnp.asarray(self._residual(y.reshape(shape), *map(_as_array, p)), y.dtype)
            if found.size != y.size:
                raise ModelError(
                    f"the residual has shape {found.shape}, but lo and hi have shape {shape}: "
                    "an implicit function needs one equation for each unknown"
                )
            return found.ravel()

        y = implicit_unknowns(root(residuals, lo, hi))
        return implicit_equations(jnp.stack([y, residuals(y), lo, hi]))[0].reshape(shape)

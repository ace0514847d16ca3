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

Function = Callable[[jax.Array], jax.Array]

_STARTS = 64  # more of them find more roots, and take longer to give up where there is none
_STEPS = 100  # from each start; Newton's method needs far fewer where it converges
_DAMPING = 0.5 ** np.arange(30)  # the step lengths that are tried, down to about 1e-9


def _newton(residual: Function, y: jax.Array, lo: jax.Array, hi: jax.Array, unit: jax.Array) -> jax.Array:
    """Return where the steps end, or NaN if that is no root. `unit` is the typical size of each residual."""

    def direction(y: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(residual)(y), residual(y))

    def miss(y: jax.Array) -> jax.Array:
        return jnp.nan_to_num(jnp.abs(residual(y) / unit).sum(), nan=np.inf)

    def step(state: tuple) -> tuple:
        y, before, _, count = state
        trials = jnp.clip(y - _DAMPING.astype(y.dtype)[:, None] * direction(y), lo, hi)
        misses = jax.vmap(miss)(trials)
        better = misses.min() < before
        y = jnp.where(better, trials[misses.argmin()], y)
        return y, jnp.minimum(misses.min(), before), better, count + 1

    y, left, *_ = jax.lax.while_loop(lambda s: s[2] & (s[3] < _STEPS), step, (y, miss(y), True, 0))
    tolerance = np.finfo(y.dtype).eps ** 0.5
    settled = jnp.all(jnp.abs(direction(y)) <= tolerance * (jnp.abs(y) + tolerance * (hi - lo)))
    return jnp.where((left <= tolerance**2) | (settled & (left <= tolerance)), y, np.nan)


def _root(residual: Function, lo: jax.Array, hi: jax.Array) -> jax.Array:
    """Return a vector in the box at which `residual` is zero, or NaN. It has the implicit derivatives."""
    shares = np.random.default_rng(0).random((_STARTS, len(lo))).astype(lo.dtype)
    shares[0] = 0.5
    starts = lo + (hi - lo) * shares

    def search(residual: Function, nothing: jax.Array) -> jax.Array:
        # Nearly the least sample: a wide box can make most of them astronomical.
        sizes = jnp.abs(jax.vmap(residual)(starts))
        unit = jnp.where(sizes > 0, sizes, np.inf).sort(axis=0)[1]
        unit = jnp.where(unit < np.inf, unit, 1.0)
        return jax.lax.while_loop(
            lambda s: jnp.isnan(s[0]).any() & (s[1] < _STARTS),
            lambda s: (_newton(residual, starts[s[1]], lo, hi, unit), s[1] + 1),
            (nothing, 0),
        )[0]

    def tangent(linear: Function, rates: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(rates), rates)

    return jax.lax.custom_root(residual, jnp.full_like(lo, np.nan), search, tangent)


def _checked_box(lo: Any, hi: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        lo, hi = np.broadcast_arrays(np.array(lo, float), np.array(hi, float))
    except (TypeError, ValueError, ModelError):
        message = "implicit needs lo and hi as plain numbers, or arrays of them of one shape"
        raise ModelError(message) from None
    if not (lo.size and np.isfinite([lo, hi]).all() and (lo <= hi).all()):
        raise ModelError(f"implicit needs a finite box with lo <= hi, not lo = {lo} and hi = {hi}")
    return lo, hi


def _as_array(argument: Any) -> Any:
    """Turn a list of scalars into a vector, and leave any other pytree as it is."""
    scalars = isinstance(argument, list) and all(getattr(item, "shape", None) == () for item in argument)
    return jnp.asarray(argument) if scalars else argument


class Implicit:
    """The `y` in a box with `residual(y, p) = 0`, as a function of `p`; `gj.implicit` makes one."""

    def __init__(self, residual: Callable[..., Any], lo: Any, hi: Any) -> None:
        if not callable(residual):
            raise ModelError(f"implicit needs a function, not {type(residual).__name__}")
        self._residual = residual
        self._lo, self._hi = _checked_box(lo, hi)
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
        shape = self._lo.shape
        lo, hi = jnp.asarray(self._lo.ravel()), jnp.asarray(self._hi.ravel())

        def residuals(y: jax.Array) -> jax.Array:
            found = jnp.asarray(self._residual(y.reshape(shape), *map(_as_array, p)), y.dtype)
            if found.size != y.size:
                raise ModelError(
                    f"the residual has shape {found.shape}, but lo and hi have shape {shape}: "
                    "an implicit function needs one equation for each unknown"
                )
            return found.ravel()

        y = implicit_unknowns(_root(residuals, lo, hi))
        return implicit_equations(jnp.stack([y, residuals(y), lo, hi]))[0].reshape(shape)

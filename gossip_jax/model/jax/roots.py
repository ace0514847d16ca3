"""A root within a box, on plain numbers: damped Newton steps from one start after another."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

Function = Callable[[jax.Array], jax.Array]

_STARTS, _STEPS = 64, 100
_DAMPING = 0.5 ** np.arange(30)


def _newton(residual: Function, y: jax.Array, lo: jax.Array, hi: jax.Array, unit: jax.Array) -> jax.Array:
    """Where the steps end, or NaN if that is no root. `unit` is the typical size of each residual."""

    def direction(y: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(residual)(y), residual(y))

    def miss(y: jax.Array) -> jax.Array:
        return jnp.nan_to_num(jnp.abs(residual(y) / unit).sum(), nan=np.inf)

    def step(state: tuple) -> tuple:
        y, before, _, count = state
        trials = jnp.clip(y - _DAMPING.astype(y.dtype)[:, None] * direction(y), lo, hi)
        misses = jax.vmap(miss)(trials)
        better = misses.min() < before
        return (
            jnp.where(better, trials[misses.argmin()], y),
            jnp.minimum(misses.min(), before),
            better,
            count + 1,
        )

    y, left, *_ = jax.lax.while_loop(lambda s: s[2] & (s[3] < _STEPS), step, (y, miss(y), True, 0))
    tolerance = np.finfo(y.dtype).eps ** 0.5
    settled = jnp.all(jnp.abs(direction(y)) <= tolerance * (jnp.abs(y) + tolerance * (hi - lo)))
    return jnp.where((left <= tolerance**2) | (settled & (left <= tolerance)), y, np.nan)


def root(residual: Function, lo: jax.Array, hi: jax.Array) -> jax.Array:
    """A vector in the box at which `residual` is zero, or NaN. It has the implicit derivatives."""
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

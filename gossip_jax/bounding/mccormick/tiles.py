"""A function's bounds on one tile. Arguments are (boxes, width); results are (boxes, outputs, ...)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick import descent
from gossip_jax.bounding.mccormick.engine import Engine, both_sides
from gossip_jax.bounding.mccormick.implicit import ImplicitEngine
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE


def _box(lo: Array, hi: Array, p: Array) -> Array:
    """A tile in the engine's layout."""
    return both_sides(*(jnp.concatenate([ends, p], axis=1).T for ends in (lo, hi)))


def enclosed(
    rule: Callable[..., tuple[Array, ...]], engine: ImplicitEngine, *args: Array
) -> tuple[Array, ...]:
    """Another rule of this file, once the tile's implicit functions have been enclosed."""
    return rule(engine.over(_box(args[0], args[1], args[-1])), *args)


def interval(engine: Engine, lo: Array, hi: Array, p: Array) -> tuple[Array, ...]:
    ranges = engine.ranges(_box(lo, hi, p))
    return ranges[0].T, -ranges[1].T


def relaxations(
    engine: Engine, lo: Array, hi: Array, x: Array, p: Array, record: bool = False
) -> tuple[Array, ...]:
    x = jnp.where(x < lo, lo, jnp.where(x > hi, hi, x))
    at = engine.relax(_box(lo, hi, p), _box(x, x, p), record)
    ranges, values, slopes = at.ranges, at.relaxations, []
    usable = (values >= ranges) & (values > -np.inf)  # or else the range is the relaxation
    if record:
        gradients = jnp.subtract(*engine.planes(at, jnp.arange(engine.outputs)))
        usable &= (jnp.abs(gradients) <= HUGE).all(axis=2)
        gradients = jnp.where(usable[:, :, None], gradients, 0.0)
        slopes = [gradients[0].transpose(2, 0, 1), -gradients[1].transpose(2, 0, 1)]
    values = jnp.where(usable, values, ranges)
    return ranges[0].T, -ranges[1].T, values[0].T, -values[1].T, *slopes


def subgradients(engine: Engine, lo: Array, hi: Array, x: Array, p: Array) -> tuple[Array, ...]:
    return relaxations(engine, lo, hi, x, p, record=True)


def lower_bound(engine: Engine, lo: Array, hi: Array, p: Array) -> tuple[Array, ...]:
    of_output = functools.partial(descent.lower_bound, engine, _box(lo, hi, p))
    return (jax.lax.map(of_output, jnp.arange(engine.outputs)).T,)

"""Cuts: affine functions of the variables that lie under a weighted sum of a function's outputs on a box.

A cut is (1 + variables, 2, seeds, boxes), over ONE and the variables, with the magnitudes of `backward`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gossip_jax.engine import backward, mccormick
from gossip_jax.engine.cell_rules import guarded
from gossip_jax.engine.circuit import ONE
from gossip_jax.engine.function import Function
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, TINY

_SUBNORMAL = TINY / EPS  # as a magnitude, this covers a point that is read as zero


class Linearised(NamedTuple):
    cuts: Array  # one for each seed, if there are any
    outputs: Array  # (outputs, 2, 2, boxes): on each side, the range and the relaxation at the point


# (function, table of ranges, point, where the planes touch, weights (outputs, seeds, boxes))
Linearise = Callable[[Function, Array, Array, Any, Array], Linearised]


class Sweeps(NamedTuple):
    """McCormick's relaxations and their reverse sweep, from outside JAX."""

    # (the inputs' cells, the outputs' adjoints) -> the outputs' cells, and the variables' adjoints
    run: Callable[[Array, Array], Sequence[Array]]
    roundings: int  # at most, on the way of any adjoint


def raised(cuts: Any, parts: Array) -> Array:
    """Add numbers (parts, seeds, boxes) to the cuts' constants."""
    return cuts.at[:1].add(backward.constant(parts))


def by_planes(function: Function, ranges: Array, point: Array, where: Array, weights: Array) -> Linearised:
    """Choose each term's planes within the known ranges, and pass the weights back through them."""
    planes = mccormick.planes(function.steps, mccormick.at_point(ranges, point, mccormick.PLANES), where)
    outputs = planes[function.outputs, :, :2]
    if not weights.shape[1]:
        return Linearised(None, outputs)
    found = backward.pulled_back(function.steps, planes, function.outputs, weights)
    cuts = found[np.r_[ONE, : function.variables]]
    fixed = function.inputs[function.variables :]
    if len(fixed):
        cuts = raised(cuts, backward.least(found[fixed], ranges[fixed], backward.error_of(ranges))[None])
    return Linearised(cuts, outputs)


def by_tangents(
    sweeps: Sweeps, function: Function, ranges: Array, point: Array, where: Array, weights: Array
) -> Linearised:
    """Take the tangents of the relaxations, for at most two seeds. Only the inputs' ranges are used."""
    sides = jnp.stack([weights, -weights], axis=1)
    seeds = guarded(jnp, jnp.where(sides <= 0, 0.0, sides))
    inputs = mccormick.at_point(ranges[: len(function.inputs)], point)
    outputs, adjoints = sweeps.run(inputs, seeds)
    rising, falling = adjoints[:, 0], adjoints[:, 1]
    slopes = rising - falling
    sizes = (1 + sweeps.roundings / len(ranges)) * (rising + falling)  # `error_of` allows for fewer roundings
    heights = jnp.where(seeds == 0, 0.0, seeds * outputs[:, :, 1:]).sum(axis=1)
    height = heights.sum(axis=0) - (slopes * point[:, None]).sum(axis=0)
    size = jnp.abs(heights).sum(axis=0) + (sizes * (jnp.abs(point[:, None]) + _SUBNORMAL)).sum(axis=0)
    magnitudes = jnp.concatenate([size[None] + backward.LEAST_SIZE, backward.magnitude(sizes)])
    return Linearised(jnp.stack([jnp.concatenate([height[None], slopes]), magnitudes], axis=1), outputs)

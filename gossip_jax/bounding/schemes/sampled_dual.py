"""Multipliers that nearly maximise the Lagrangian dual, by `gj.dual` in one compiled loop over the boxes.

The dual function is taken over a sample of each box. It is therefore no bound until pricing has proven one.
"""

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding import batches
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.dual.step_rules import Evaluated, polyak_rule
from gossip_jax.operations.record import Interval

_SAMPLES = 128  # points in a box
_BEYOND = 0.25  # of a side, by which points are drawn past each end, so that some land on faces and corners
_STEPS = 100  # after which the sample's error outweighs the steps'
_FIRST_MARGIN = 0.5  # of the cost's spread, by which Polyak's steps aim above the best value
_PATIENCE = 3  # steps without a gain, after which that is halved
_LARGEST = 1e3  # multiplier, in spreads; they grow without end where the sample's hull is infeasible
_TILE = 16  # boxes in one call, and
_ROWS = 8  # the multiple to which the constraints are padded, so that few shapes are compiled


def sample(functions: Functions, integer: np.ndarray, box: Interval) -> np.ndarray:
    """Return the values (functions, samples, lanes) at points of the boxes, or NaN where there are none."""
    shares = np.random.default_rng(0).uniform(-_BEYOND, 1 + _BEYOND, (len(box.lo), _SAMPLES, 1))
    lo, hi = box.lo[:, None], box.hi[:, None]
    points = np.clip(lo + shares * (hi - lo), lo, hi)
    points[integer] = points[integer].round()
    values = functions.at(points.reshape(len(lo), -1))[0]
    return values.reshape(len(values), *points.shape[1:])


def _ascend(costs: jax.Array, excesses: jax.Array) -> jax.Array:
    """Maximise the least of `costs + multipliers @ excesses` over multipliers >= 0, for one box."""
    rule = polyak_rule(_FIRST_MARGIN, _PATIENCE)

    def dual(multipliers: jax.Array) -> jax.Array:
        values = costs + multipliers @ excesses
        return values[values.argmin()]

    def step(state: tuple, _: None) -> tuple[tuple, tuple]:
        multipliers, memory = state
        value, slope = jax.value_and_grad(dual)(multipliers)
        slope = jnp.where((multipliers > 0) | (slope > 0), slope, 0.0)
        moved, memory = rule.step(Evaluated(multipliers, value, slope), memory)
        return (jnp.clip(moved, 0.0, _LARGEST), memory), (value, multipliers)

    start = jnp.zeros(len(excesses))
    values, visited = jax.lax.scan(step, (start, rule.start(start)), length=_STEPS)[1]
    return visited[values.argmax()]


@jax.jit
def _ascend_all(costs: jax.Array, excesses: jax.Array) -> tuple[jax.Array]:
    return (jax.vmap(_ascend)(costs, excesses.reshape(len(costs), -1, _SAMPLES)),)


def best_weights(columns: np.ndarray) -> np.ndarray:
    """Return the functions' weights for a sample whose constraints have had their limits taken off."""
    count, _, lanes = columns.shape
    if count == 1:
        return np.ones((1, lanes))
    usable = np.isfinite(columns).all(axis=0)
    columns = np.where(usable, columns, np.nan)
    least, most = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    unit = np.where(most > least, most - least, 1.0)
    costs = np.where(usable, (columns[0] - least[0]) / unit[0], np.inf).T
    excesses = np.where(usable, columns[1:] / unit[1:, None], 0.0)
    excesses = np.pad(excesses, [(0, -(count - 1) % _ROWS), (0, 0), (0, 0)]).reshape(-1, lanes).T
    (multipliers,) = batches.from_host(_ascend_all, _TILE, lanes, lambda span: [costs[span], excesses[span]])
    return np.vstack([np.ones(lanes), multipliers.T[: count - 1] * unit[0] / unit[1:]])

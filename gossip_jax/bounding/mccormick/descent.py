"""Lower bounds from McCormick relaxations: a few batched steps on the linearisation point and multipliers.

Every step makes an affine function that lies under the objective at all feasible points of the box. Convex
combinations of such functions do too, and the least value of each over the box is a bound. So the choice of
points and weights is a heuristic that cannot make a bound wrong.

A cut is an array (2, 1 + variables, boxes): the constant and the slopes, then for each of these the sum of
the magnitudes that went into it, which sizes its rounding error.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick.engine import Engine, Evaluation, both_sides
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, HUGE, TINY, or_else, times

STEPS = 8
CONSTRAINED_STEPS = 24
BISECTIONS = 10  # for a convex combination
MULTIPLIER_BISECTIONS = 24  # for a multiplier's logarithm
MULTIPLIER_OCTAVES = 40.0  # how far a multiplier may lie from its natural scale
LEAST_SIZE = 1e-150  # a cut's magnitudes are at least this, so that its error covers every underflow
PENALTY = 2.0  # of the augmented Lagrangian that steers the point, in units of the ranges


class _Box(NamedTuple):
    """(1 + variables, boxes), after a coordinate fixed at 1 for the constant."""

    lo: Array
    hi: Array
    error: float  # relative to a cut's magnitudes

    def least(self, cut: Array) -> Array:
        slack = self.error * cut[1]
        lo, hi = (jnp.where(x == 0, 0.0, times(jnp, x, cut[0] - slack * jnp.sign(x))) for x in self[:2])
        total = jnp.where(cut[1] <= HUGE, jnp.minimum(lo, hi), -np.inf).sum(axis=0) - len(lo) * TINY
        return jnp.where(total <= HUGE, total, -np.inf)

    def best_between(self, start: Array, direction: Array, weight: Callable[..., Array], steps: int) -> Array:
        """The `weight(t)`, 0 < t < 1, that makes the concave least(start + weight * direction) greatest."""

        def halve(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            t, step, safe = state
            slopes = start + weight(t) * direction
            corner = jnp.where(slopes > 0, self.lo, self.hi)
            rate = times(jnp, direction, corner).sum(axis=0)
            return t + jnp.where(rate > 0, step, -step), step / 2, jnp.where(jnp.isfinite(rate), t, safe)

        half = jnp.full(start.shape[1:], 0.5)
        return weight(jax.lax.fori_loop(0, steps, halve, (half, half / 2, half))[2])


class _State(NamedTuple):
    point: Array  # (variables, boxes)
    move: Array  # the last step of each coordinate
    multipliers: Array  # (2, rows, boxes), of the constraints divided by their ranges
    cut: Array  # the best so far
    bound: Array  # (boxes,)


def _cuts(engine: Engine, at: Evaluation, excess: Array, weights: Array, point: Array) -> Array:
    """The linearisations (seeds, 2, 1 + variables, boxes) of the weighted sums of `excess` at the point."""
    rising, falling = engine.pull(at, weights)
    parts = jnp.where(weights > 0, weights * excess[:, :, None], 0.0)
    slopes, sizes = rising - falling, rising + falling
    constant = parts.sum(axis=(0, 1)) - (slopes * point[:, None]).sum(axis=0)
    size = jnp.abs(parts).sum(axis=(0, 1)) + (sizes * jnp.abs(point[:, None])).sum(axis=0)
    size, sizes = size + LEAST_SIZE, jnp.where(sizes > 0, sizes + LEAST_SIZE, sizes)
    cuts = jnp.stack([jnp.concatenate([constant[None], slopes]), jnp.concatenate([size[None], sizes])])
    return cuts.transpose(2, 0, 1, 3)


def _start(lo: Array, hi: Array) -> tuple[Array, Array]:
    """The middle of the box, or a point near its finite end, and the length of the first step."""
    near = jnp.clip(0.0, lo, hi)
    reach = 2 * (1 + jnp.abs(near))
    lo, hi = jnp.where(lo >= -HUGE, lo, near - reach), jnp.where(hi <= HUGE, hi, near + reach)
    return 0.5 * lo + 0.5 * hi, 0.25 * hi - 0.25 * lo


def _spread(ranges: Array) -> Array:
    width = -ranges[1] - ranges[0]
    return jnp.where((width > 1e-100) & (width < 1e100), width, 1.0)


def _advance(state: _State, slopes: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """A step against each slope's sign: halved after a reversal, and never more than most of the way out."""
    downhill = jnp.where(slopes > 0, -1.0, 1.0)
    move = downhill * jnp.abs(state.move) * jnp.where(downhill * state.move < 0, 0.5, 1.0)
    target = state.point + jnp.where(jnp.abs(slopes) > 0, move, 0.0)
    point = jnp.clip(target, 0.75 * lo + 0.25 * state.point, 0.75 * hi + 0.25 * state.point)
    return jnp.clip(jnp.clip(point, -HUGE, HUGE), lo, hi), move


def lower_bound(engine: Engine, box: Array, output: Array = 0, limits: Array = None) -> Array:
    """A bound (boxes,) on one output over `box` (2, inputs, boxes); +inf if no point is feasible.

    `limits` (2, rows, boxes) constrains the outputs after the first: it holds (upper, -lower).
    """
    n, boxes = engine.variables, box.shape[-1]
    lo, hi, one = box[0, :n], -box[1, :n], jnp.ones((1, boxes))
    rows, steps = (0, STEPS) if limits is None else (limits.shape[1], CONSTRAINED_STEPS)
    error = engine.pull_error + EPS * (2 * n + 2 * engine.outputs + 4 * steps + 8)
    domain = _Box(jnp.concatenate([one, lo]), jnp.concatenate([one, hi]), error)
    chosen = (np.arange(2)[:, None] == 0) & (jnp.arange(engine.outputs) == output)
    objective = jnp.broadcast_to(chosen[:, :, None, None] * 1.0, (2, engine.outputs, 1, boxes))

    def step(state: _State, _: None) -> tuple[_State, None]:
        at = engine.relax(box, jnp.concatenate([both_sides(state.point, state.point), box[:, n:]], axis=1))
        ranges, multipliers = at.ranges[:, output], state.multipliers
        bound = jnp.maximum(state.bound, ranges[0])
        if rows:
            excess = at.relaxations - jnp.pad(limits, [(0, 0), (1, 0), (0, 0)])
            scale = _spread(ranges) / _spread(at.ranges[:, 1:])
            violation = or_else(jnp, excess[:, 1:] / _spread(at.ranges[:, 1:]), -np.inf)
            multipliers = jnp.clip(multipliers + PENALTY * violation, 0.0, 1e50)
            weights = jnp.pad(multipliers * scale, [(0, 0), (1, 0), (0, 0)])[:, :, None]
            cut, penalty = _cuts(
                engine, at, excess, jnp.concatenate([objective, weights], axis=2), state.point
            )
            slopes = (cut + penalty)[0, 1:]
            cut = _with_multiplier(domain, cut, penalty)
            infeasible = (domain.least(penalty) > 0) | (at.ranges[:, 1:] > limits).any(axis=(0, 1))
            bound = jnp.where(infeasible, np.inf, bound)
        else:
            (cut,) = _cuts(engine, at, at.relaxations, objective, state.point)
            slopes = cut[0, 1:]
        cut, least = _best_mixture(domain, state.cut, cut)
        bound = jnp.maximum(bound, least)
        bound = jnp.where(bound > -ranges[1], np.inf, bound)  # no point of the box costs that much
        return _State(*_advance(state, slopes, lo, hi), multipliers, cut, bound), None

    point, move = _start(lo, hi)
    no_cut = jnp.full((2, 1 + n, boxes), np.inf)
    first = _State(point, move, jnp.zeros((2, rows, boxes)), no_cut, jnp.full(boxes, -np.inf))
    return jax.lax.scan(step, first, length=steps)[0].bound


def _with_multiplier(domain: _Box, cut: Array, penalty: Array) -> Array:
    """`cut` plus the best multiple of a cut that is nowhere positive on the feasible set."""

    def multiplier(t: Array) -> Array:
        return jnp.exp((2 * t - 1) * (MULTIPLIER_OCTAVES * np.log(2)))

    return cut + domain.best_between(cut[0], penalty[0], multiplier, MULTIPLIER_BISECTIONS) * penalty


def _best_mixture(domain: _Box, old: Array, new: Array) -> tuple[Array, Array]:
    """The best of two cuts and their convex combinations, and its bound."""
    share = domain.best_between(old[0], new[0] - old[0], lambda t: t, BISECTIONS)
    cuts = jnp.stack(
        [new, (1 - share) * old + share * new, old]
    )  # the share is dyadic, so 1 - share is exact
    bounds = jax.vmap(domain.least)(cuts)
    best = bounds.max(axis=0)
    return jnp.where(bounds[0] == best, new, jnp.where(bounds[1] == best, cuts[1], old)), best

"""Where the solutions `y` of `residual(x, y) = 0` lie while `x` ranges over a box, in JAX with boxes last.

McCormick's planes enclose the residuals to second order. A parametric interval Newton step (Krawczyk's) turns
that into ranges of `y`, and into affine bounds in `x` that are of second order too. A few pieces of `y`'s
range are kept apart, since the step makes no progress on a wide one. No step ever loses a solution, so
neither existence nor uniqueness is needed for validity.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick.engine import Engine, both_sides
from gossip_jax.bounding.mccormick.rules import LEAST_SLOPE
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import EPS, HUGE, TINY, greatest

PIECES = 16
_MOST_ROUNDS = 60
_PROGRESS = 0.9  # another round follows one that left less of some piece's width than this


class Enclosure(NamedTuple):
    """Every solution lies in `ranges`, and within `play` of `value + slopes @ (x - centre)`."""

    ranges: Array  # (2, unknowns, boxes): (lo, -hi), or +inf if there is no solution
    centre: Array  # (variables, boxes)
    value: Array  # (unknowns, boxes)
    slopes: Array  # (unknowns, variables, boxes)
    play: Array  # (unknowns, boxes): may be infinite


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination with row pivots on (m, m, boxes). It need not be accurate."""
    m, rows = len(matrix), jnp.arange(len(matrix))[:, None]

    def eliminate(k: Array, table: Array) -> Array:
        best = jnp.where(rows >= k, jnp.abs(table[:, k]), -1.0).argmax(axis=0)
        pivot = jnp.take_along_axis(table, best[None, None], axis=0)[0]
        table, pivot = jnp.where((rows == best)[:, None], table[k], table), pivot / pivot[k]
        return jnp.where((rows == k)[:, None], pivot, table - table[:, k, None] * pivot)

    unit = jnp.broadcast_to(np.eye(m)[:, :, None], matrix.shape)
    return jax.lax.fori_loop(0, m, eliminate, jnp.concatenate([matrix, unit], axis=1))[:, m:]


def _dot(matrix: Array, vector: Array) -> Array:
    """Over the last axis but the boxes', with 0 * inf = 0."""
    return jnp.where(matrix == 0, 0.0, matrix * vector).sum(axis=-2)


def _newton(engine: Engine, box: Array, block: Array) -> Enclosure:
    """One step on some unknowns, by their residuals. `box` is (2, inputs, boxes): x, y, then the rest."""
    count = engine.variables
    n, rounding = count - engine.outputs, EPS * (2 * count + 16)
    lo, hi = box[0, :count], -box[1, :count]
    centre = jnp.where(hi - lo <= HUGE, 0.5 * lo + 0.5 * hi, jnp.clip(0.0, lo, hi))
    radius = jnp.maximum(hi - centre, centre - lo) * (1 + rounding) + TINY
    at = engine.relax(box, jnp.concatenate([both_sides(centre, centre), box[:, count:]], axis=1))

    rising, falling = engine.planes(at, block)  # each (2, block, count, boxes)
    slopes, error = rising - falling, _dot(rising + falling, radius) * (engine.pull_error + rounding)
    values = at.relaxations[:, block]
    values = values - (error + rounding * jnp.abs(values) + count * TINY)

    # Each plane must be able to reach zero, which limits its own unknowns from one side.
    room = (_dot(jnp.abs(slopes), radius) - values)[:, :, None]
    own, middle, half = slopes[:, :, n + block], centre[n + block], radius[n + block]
    reach = jnp.where(room >= -HUGE, room, np.inf) / jnp.abs(own)
    reach = reach - half + rounding * (jnp.abs(reach) + half + jnp.abs(middle))
    ends = [greatest(jnp, jnp.where(s * own < 0, s * middle - reach, -np.inf), -np.inf) for s in (1, -1)]
    ranges = jnp.maximum(box[:, n + block], jnp.stack(ends).max(axis=(1, 2)))

    jacobian, tilt = 0.5 * (slopes[0] - slopes[1]), _dot(0.5 * jnp.abs(slopes[0] + slopes[1]), radius)
    offset, spread = 0.5 * (values[0] - values[1]), tilt - 0.5 * (values[0] + values[1])
    inverse = _inverse(jacobian[:, n + block])
    chosen = (jnp.arange(count) == n + block[:, None])[:, :, None]
    rest = chosen - (inverse[:, :, None] * jacobian).sum(axis=1)
    size = _dot(jnp.abs(jacobian), radius) + jnp.abs(values).sum(axis=0) + tilt
    value = middle - _dot(inverse, offset)
    play = _dot(jnp.abs(inverse), spread + rounding * size) + rounding * (jnp.abs(middle) + half) + TINY
    kept = (jnp.arange(count) < n)[:, None] & (jnp.abs(rest) > LEAST_SLOPE)
    play = (play + _dot(jnp.where(kept, 0.0, jnp.abs(rest)), radius)) * (1 + rounding)
    width = play + _dot(jnp.where(kept, jnp.abs(rest), 0.0), radius) * (1 + rounding)
    usable = jnp.abs(value) + jnp.abs(width) <= HUGE
    ranges = jnp.maximum(ranges, jnp.where(usable, jnp.stack([value - width, -value - width]), -np.inf))

    empty = (at.ranges[:, block] > 0).any(axis=(0, 1)) | (ranges[0] > -ranges[1]).any(axis=0)
    empty |= (box[:, n:count] > HUGE).any(axis=(0, 1))
    return Enclosure(
        ranges=jnp.where(empty, np.inf, ranges),
        centre=centre[:n],
        value=jnp.where(usable, value, 0.0),
        slopes=jnp.where(usable[:, None] & kept, rest, 0.0)[:, :n],
        play=jnp.where(usable, play, np.inf),
    )


def _halved(pieces: Array, unit: Array) -> Array:
    """Fill the empty places of (2, block, PIECES, boxes) with halves of the widest pieces."""
    width = (-pieces[1] - pieces[0]) / unit  # -inf if empty
    widest, place = width.max(axis=0), jnp.arange(PIECES)[:, None]
    ahead = (widest[None] > widest[:, None]) | ((widest[None] == widest[:, None]) & (place < place[:, None]))
    rank, alive = ahead.sum(axis=1), (widest >= 0).sum(axis=0)
    source = jnp.where(place < alive, place, place - alive)
    index = (rank[None] == source[:, None]).argmax(axis=1)
    pieces = jnp.take_along_axis(pieces, index[None, None], axis=2)
    side = jnp.take_along_axis(width.argmax(axis=0), index, axis=0)
    cut = (jnp.arange(len(width))[:, None, None] == side) & (source < alive)
    middle = jnp.clip(0.5 * pieces[0] - 0.5 * pieces[1], pieces[0], -pieces[1])
    upper, lower = cut & (place >= alive), cut & (place < alive) & (place + alive < PIECES)
    return jnp.stack([jnp.where(upper, middle, pieces[0]), jnp.where(lower, -middle, pieces[1])])


def _narrowed(engine: Engine, box: Array, block: Array) -> Array:
    """The box, with the ranges of one block of unknowns narrowed by branching and Newton steps."""
    rows, boxes = engine.variables - engine.outputs + block, box.shape[-1]
    whole, copies = box[:, rows, None], jnp.tile(box, PIECES)
    unit = jnp.clip(-whole[1] - whole[0], 1e-150, HUGE)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before = _halved(state[0], unit)
        after = _newton(engine, copies.at[:, rows].set(before.reshape(2, len(block), -1)), block).ranges
        after = after.reshape(before.shape)
        shrunk = (after.sum(axis=0) > _PROGRESS * before.sum(axis=0)) | (after[0] > HUGE)
        going = state[1] & shrunk.any(axis=(0, 1)) & (after[0, 0] <= HUGE).any(axis=0)
        return jnp.where(state[1], after, state[0]), going, state[2] + 1

    pieces = jnp.where(jnp.arange(PIECES)[:, None] == 0, whole, np.inf)
    pieces = jax.lax.fori_loop(1, PIECES.bit_length() - 1, lambda _, pieces: _halved(pieces, unit), pieces)
    state: tuple[Array, Array, Array] = pieces, jnp.ones(boxes, bool), 0
    ends = jax.lax.while_loop(lambda s: s[1].any() & (s[2] < _MOST_ROUNDS), step, state)[0]
    return jnp.asarray(box).at[:, rows].set(ends.min(axis=2))


def enclose(engine: Engine, box: Array, blocks: Sequence[int]) -> Enclosure:
    """`engine` has one output for each unknown. `blocks` are their sizes: none depends on a later one."""
    first = 0
    for size, run in itertools.groupby(blocks):
        table = first + np.arange(size * len(list(run))).reshape(-1, size)
        box = jax.lax.scan(lambda box, block: (_narrowed(engine, box, block), None), box, table)[0]
        first += table.size
    return _newton(engine, box, jnp.arange(first))

"""Intervals and McCormick relaxations in JAX, and the planes by which the relaxations bound each term.

Tables are (columns, 2, ..., boxes), with the sides of `cell_rules`. In the point, a relaxation has the slopes
of its planes. Together those are one affine underestimator, so that is a subgradient on edges and ties too.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.engine import cell_rules
from gossip_jax.engine.circuit import Linear, Nonlinear, Step
from gossip_jax.engine.in_jax import JAX, moving_with
from gossip_jax.engine.sweeps import SweepRules, finite, lower_sides, matrix_of, middle, operands_of, product
from gossip_jax.operations.record import Array, Operation
from gossip_jax.operations.rounding import ARITHMETIC, TINY, greatest

# Where a term's planes touch: at its operands' relaxations, midway between those, or amid their ranges.
AT_RELAXATIONS, BETWEEN_RELAXATIONS, AT_CENTRES = range(3)


def _flat(step: Nonlinear, operands: Array) -> list[Array]:
    """List (reads, 2, depth, boxes) as arrays (terms, boxes): by operand, then side, then depth."""
    return [own[:, side, k] for own in operands_of(step, operands) for side, k in np.ndindex(own.shape[1:3])]


def _term(op: Operation, param: Any, *numbers: Array) -> list[Array]:
    """Apply `cell_rules.term` to such a list, and list the numbers of its results."""
    depth = len(numbers) // (2 * op.arity)
    given = [numbers[k : k + depth] for k in range(0, len(numbers), depth)]
    return [number for cell in cell_rules.term(op, depth > 1, jnp, param, *given) for number in cell]


def _table(numbers: Sequence[Array]) -> Array:
    return jnp.stack(list(numbers), axis=1).reshape(len(numbers[0]), 2, len(numbers) // 2, -1)


def _touched(slope: Array, lower: Array, upper: Array) -> Array:
    """Return the slope times the relaxation on which it draws."""
    return finite(jnp, slope) * finite(jnp, jnp.where(slope < 0, -upper, lower))


def _relaxed(step: Nonlinear, operands: Array) -> Array:
    numbers = _flat(step, operands)
    if operands.shape[2] == 1:
        return _table(JAX.elementwise(partial(_term, step.op), step.param[..., None], *numbers))

    def at_fixed_points(fixed: Any, *ends: Array) -> list[Array]:
        param, points = fixed
        return _term(step.op, param, *(x for pair in zip(ends, points, strict=True) for x in pair))

    found = list(JAX.elementwise(at_fixed_points, (step.param[..., None], numbers[1::2]), *numbers[::2]))
    for k, side in np.ndindex(step.op.arity, 2):
        rise = _touched(lax.stop_gradient(found[4 + 2 * k + side]), numbers[4 * k + 1], numbers[4 * k + 3])
        found[1 + 2 * side] = moving_with(found[1 + 2 * side], rise)
    return _table(found[:4])


def _with_slopes(step: Nonlinear, operands: Array) -> Array:
    found = JAX.elementwise(partial(_term, step.op), step.param[..., None], *_flat(step, operands))
    unused = [jnp.zeros_like(found[0])] * (2 - step.op.arity)
    return _table([*found[:2], *found[4::2], *unused, *found[2:4], *found[5::2], *unused])


def _met(new: Array, known: Array) -> Array:
    """Cut new cells to the known ranges. Lowering a relaxation that has passed the far end keeps it valid."""
    ranges = greatest(jnp, new[:, :, :1], known[:, :, :1])
    values = new[:, :, 1:2]
    values = moving_with(lax.stop_gradient(jnp.minimum(values, -ranges[:, ::-1])), values)
    return jnp.concatenate([ranges, jnp.where(values >= ranges, values, ranges), new[:, :, 2:]], axis=2)


def _sweep(steps: Sequence[Step], table: Any, through_terms: Callable[[Nonlinear, Array], Array]) -> Array:
    given = table[:, :, 0]

    def rule(step: Step, operands: Array) -> Array:
        if not isinstance(step, Linear):
            return through_terms(step, operands)
        found = lower_sides(jnp, matrix_of(step, given), operands)
        return jnp.pad(found, [(0, 0), (0, 0), (0, table.shape[2] - found.shape[2]), (0, 0)])

    def write(table: Any, at: Array, new: Array) -> Array:
        return JAX.put(table, at, _met(new, table[at, :, :1]))

    return JAX.run(SweepRules(lambda table, at: table[at, :, :2], rule, write), steps, table)


def intervals(steps: Sequence[Step], ranges: Array) -> Array:
    """Narrow the table of ranges by interval arithmetic."""
    return _sweep(steps, ranges[:, :, None], _relaxed)[:, :, 0]


def at_point(ranges: Array, x: Array, depth: int = 2) -> Array:
    """Return the table (columns, 2, depth, boxes) from which a sweep starts. The first columns are at `x`."""
    values = jnp.concatenate([jnp.stack([x, -x], axis=1), ranges[len(x) :]])
    return jnp.stack([ranges, values, *[jnp.zeros_like(ranges)] * (depth - 2)], axis=2)


def relaxations(steps: Sequence[Step], table: Array) -> Array:
    """Fill in the ranges and relaxations of a table from `at_point`."""
    return _sweep(steps, table, _relaxed)


def subgradients(steps: Sequence[Step], ranges: Array, x: Array, outputs: np.ndarray) -> tuple[Array, Array]:
    """Return the outputs' cells, and their relaxations' slopes (outputs, 2, variables, boxes).

    The reverse sweep is that of `cell_rules`. JAX's own would keep every operand, and copy whole tables.
    """
    table = _sweep(steps, at_point(ranges, x, depth=4), _with_slopes)

    def rule(step: Step, rows: tuple[Array, Array, Array]) -> Array:
        adjoints, own, known = rows
        adjoints = jnp.where(own[:, :, 1] > known, adjoints, 0.0)  # or else a constant has replaced it
        if isinstance(step, Linear):
            matrix = matrix_of(step, ranges).swapaxes(0, 1)
            same, crossed = (product(jnp, jnp.maximum(sign * matrix, 0.0), adjoints) for sign in (1, -1))
            return same + crossed[:, ::-1]
        lower, upper = (own[:, side, 2 : 2 + step.op.arity] * adjoints[:, side, None] for side in (0, 1))
        sides = [jnp.maximum(sign * lower, 0.0) + jnp.maximum(sign * upper, 0.0) for sign in (1, -1)]
        return jnp.pad(jnp.stack(sides, axis=2).reshape(-1, *adjoints.shape[1:]), [(1, 0), (0, 0), (0, 0)])

    def write(adjoints: Any, at: Array, rows: Array) -> Array:
        return adjoints.at[at].add(rows, mode="promise_in_bounds")

    sweep = SweepRules(lambda adjoints, at: (adjoints[at], table[at], ranges[at]), rule, write, reverse=True)

    def of_side(k: Array) -> Array:
        seed = jnp.arange(2 * len(outputs)).reshape(-1, 2, 1) == k
        adjoints = JAX.run(sweep, steps, JAX.put(jnp.zeros_like(ranges), outputs, 1.0 * seed))[: len(x)]
        return adjoints[:, 0] - adjoints[:, 1]

    return table[outputs], lax.map(of_side, jnp.arange(2 * len(outputs))).reshape(len(outputs), 2, *x.shape)


PLANES = 5  # numbers for each side: the range, the relaxation, and the plane's intercept and two slopes


def _planes(op: Operation, fixed: Any, *numbers: Array) -> list[Array]:
    param, where = fixed
    given = list(numbers)
    for k in range(0, len(given), 4):
        lo, cv, hi, cc = given[k], given[k + 1], -given[k + 2], -given[k + 3]
        centre = jnp.where(where == AT_CENTRES, middle(jnp, lo, hi)[0], middle(jnp, cv, cc)[0])
        centre = jnp.clip(centre, lo, hi)
        given[k + 1] = jnp.where(where == AT_RELAXATIONS, cv, centre)
        given[k + 3] = jnp.where(where == AT_RELAXATIONS, -cc, -centre)
    found = _term(op, param, *given)
    sides = []
    for side in 0, 1:
        bound, value = found[2 * side : 2 * side + 2]
        slopes = found[4 + side :: 2]
        points = [jnp.where(s < 0, -given[4 * k + 3], given[4 * k + 1]) for k, s in enumerate(slopes)]
        rises = [jnp.where(s == 0, 0.0, s * point) for s, point in zip(slopes, points, strict=True)]
        size = sum(map(jnp.abs, rises), jnp.abs(value))
        intercept = greatest(jnp, value - sum(rises) - (ARITHMETIC * size + 4 * TINY), -np.inf)
        sides += [bound, value, intercept, *slopes, *[0.0] * (2 - op.arity)]
    return sides


def planes(steps: Sequence[Step], table: Array, where: Array | int) -> Array:
    """Fill in a table of depth `PLANES`. Unless the planes are `AT_RELAXATIONS`, those only steer them."""

    def through_terms(step: Nonlinear, operands: Array) -> Array:
        fixed = step.param[..., None], where
        return _table(JAX.elementwise(partial(_planes, step.op), fixed, *_flat(step, operands)))

    return _sweep(steps, table, through_terms)

"""What a sweep needs of NumPy or of JAX, NumPy's way of doing it, and the arithmetic of linear steps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.engine.circuit import ONE, Linear, Step
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import EPS, HUGE, TINY

# What an operand adds to a row's tally. Each exceeds any sum of the one before; a finite number adds 1.
_UNBOUNDED, _EMPTY = 2.0**30, 2.0**60
_CACHED = 2**16  # numbers that NumPy can write and read again without leaving the cache


class SweepRules(NamedTuple):
    """A computation on tables whose first axis is the column. Its rows go from `read` to `write`."""

    read: Callable[[Any, Array], Any]  # (tables, columns) -> rows
    rule: Callable[[Step, Any], Any]  # (step, its operands' rows) -> its results' rows
    write: Callable[[Any, Array, Any], Any]  # (tables, columns, rows) -> tables
    reverse: bool = False  # from the last step to the first, and from each one's results to its operands

    def ends(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        return (step.out, step.reads) if self.reverse else (step.reads, step.out)


class Arrays(NamedTuple):
    """An array library, and the few things that NumPy and JAX do differently."""

    xp: Namespace
    put: Callable[[Array, Array, Array], Array]  # (table, distinct rows, values); it may change the table
    run: Callable[[SweepRules, Sequence[Step], Any], Any]  # (sweep, steps, tables) -> tables
    iterate: Callable[
        ..., Any
    ]  # (step, state, most): repeats while any `state.busy`; arrays have boxes first
    elementwise: Callable[..., Sequence[Array]]  # (rule, param, *arrays) -> rule(param, *arrays)
    blank: Callable[[Sequence[int]], Array]  # a table of zeros for `put`


def _put(table: np.ndarray, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    table[index] = values
    return table


def _run(sweep: SweepRules, steps: Sequence[Step], tables: Any) -> Any:
    for step in steps:
        tables = sweep.write(tables, step.out, sweep.rule(step, sweep.read(tables, step.reads)))
    return tables


def _iterate(step: Callable[[Any], Any], state: Any, most: int) -> Any:
    state = state._make(map(np.array, state))
    for _ in range(most):
        busy = np.flatnonzero(state.busy)
        if not len(busy):
            break
        for table, part in zip(state, step(state._make(table[busy] for table in state)), strict=True):
            table[busy] = part
    return state


NUMPY = Arrays(np, _put, _run, _iterate, lambda rule, *arrays: rule(*arrays), np.zeros)


def ranges_of(arrays: Arrays, columns: int, given: np.ndarray, box: Interval) -> Array:
    """Return a table (columns + 2, 2, boxes) of (lo, -hi), in which only the `given` columns are bounded."""
    xp = arrays.xp
    table = arrays.blank((columns + 2, 2, box.lo.shape[-1])) - np.inf
    table = arrays.put(table, np.array([ONE]), np.array([[[1.0], [-1.0]]]))
    return arrays.put(table, given, xp.stack([box.lo, -box.hi], axis=1))


def finite(xp: Namespace, x: Array) -> Array:
    """Put zero in place of what is not finite. Arithmetic on that has no NaN, even in its derivatives."""
    return xp.where(xp.abs(x) <= HUGE, x, 0.0)


def middle(xp: Namespace, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Return a finite centre, and a radius that covers the range."""
    centre = finite(xp, 0.5 * lo + 0.5 * hi)
    radius = xp.maximum(hi - centre, centre - lo) * (1 + 2 * EPS) + TINY
    return centre, xp.where(radius >= 0, radius, np.inf)


def magnitudes(xp: Namespace, table: Array) -> Array:
    """Return the 1-norms (forms, boxes) of a table (forms, symbols, boxes)."""
    if xp is not np or table.size <= _CACHED:
        return xp.abs(table).sum(axis=1)
    return np.concatenate(
        [np.abs(part).sum(axis=1) for part in np.array_split(table, 1 + table.size // _CACHED)]
    )


def matrix_of(step: Linear, ranges: Array) -> Array:
    """Return the weights: (out, reads), or (out, reads, boxes) if they differ by box."""
    if step.factors is None:
        return step.weights
    if step.uniform:
        return step.weights * ranges[step.factors, 0, 0]
    factors = ranges[step.factors, 0]
    if isinstance(factors, np.ndarray) and np.all(factors == factors[..., :1]):
        return step.weights * factors[..., 0]
    return step.weights[..., None] * factors


def product(xp: Namespace, matrix: Array, x: Array) -> Array:
    """Multiply such a matrix with (reads, items, boxes)."""
    return xp.tensordot(matrix, x, 1) if matrix.ndim == 2 else xp.einsum("orb,rib->oib", matrix, x)


def lower_sums(xp: Namespace, weights: Array, x: Array) -> Array:
    """Return the product for weights >= 0, rounded down. An empty operand (+inf) outweighs -inf."""
    error = (weights.shape[1] + 4) * EPS
    lowered = x * xp.where(x > 0, 1 - error, 1 + error)
    kinds = xp.where(x > HUGE, _EMPTY, xp.where(lowered >= -HUGE, 1.0 * (x != 0), _UNBOUNDED))
    tally = product(xp, 1.0 * (weights != 0), kinds)
    total = product(xp, weights, finite(xp, lowered)) - 2 * TINY * tally
    return xp.where(tally >= _EMPTY, np.inf, xp.where((tally < _UNBOUNDED) & (total <= HUGE), total, -np.inf))


def lower_sides(xp: Namespace, matrix: Array, sides: Array) -> Array:
    """Bound both sides of a linear step's results from those of its operands, (reads, 2, ..., boxes)."""
    weights = xp.concatenate(
        [xp.where(matrix >= 0, matrix, 0.0), xp.where(matrix >= 0, 0.0, -matrix)], axis=1
    )
    both = xp.concatenate([sides, sides[:, ::-1]])
    found = lower_sums(xp, weights, both.reshape(len(both), -1, both.shape[-1]))
    return found.reshape(len(matrix), *sides.shape[1:])


def operands_of(step: Step, rows: Array) -> list[Array]:
    """Deal the rows that a nonlinear step has read out to its operands."""
    return [rows[1 + k :: step.op.arity] for k in range(step.op.arity)]

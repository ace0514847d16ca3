"""The simplex method's linear algebra, in one form for accelerators and one for CPUs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.native import at, loop, put
from gossip_jax.bounding.operations.record import Array

_NEGLIGIBLE = 1e-14  # entries of the inverse below this are treated as zero


class Dense:
    """The linear algebra of one program as whole-array operations: the form that `vmap` suits."""

    def __init__(self, pattern: Any, values: Array) -> None:
        self.pattern, self.values = pattern, values
        self.m, self.n = pattern.shape

    def nonzero(self, mask: Array) -> tuple[Array, Array]:
        return jnp.argsort(~mask, stable=True).astype(jnp.int32), mask.sum(dtype=jnp.int32)

    def vector(self, values: Array) -> Any:
        """A vector in the form that the other methods take."""
        return values

    def activities(self, x: Any) -> Array:
        """The value of every constraint at `x`: the columns, then the rows."""
        return jnp.concatenate([x, self.pattern.times(jnp, self.values)(x)])

    def combine(self, weights: Any, inverse: Array) -> Array:
        return weights @ inverse

    def express(self, inverse: Array, k: Array) -> Array:
        """Constraint `k` as a combination of the active ones."""
        row = jnp.where(self.pattern.row == k - self.n, self.values, 0.0)
        return (jax.ops.segment_sum(row, self.pattern.col, self.n) + (jnp.arange(self.n) == k)) @ inverse

    def subtract_outer(self, inverse: Array, edge: Any, change: Array) -> Array:
        return inverse - edge[:, None] * change

    def scatter(self, where: Array, values: Array) -> Array:
        return jnp.zeros(self.n + self.m, values.dtype).at[where].set(values)


class _Vector(NamedTuple):
    values: Array
    words: Array  # of 32 bits, one for each value: set unless it is zero

    def fold(self, visit: Callable[[Array, Array, Any], Any], state: Any) -> Any:
        """Apply `visit(place, value, state)` to each value that is not zero."""

        def word(w: Array, state: Any) -> Any:
            def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
                rest = carry[0] & (carry[0] - 1)
                j = 32 * w + 31 - lax.clz(carry[0] ^ rest)
                return rest, visit(j, at(self.values, j), carry[1])

            return lax.while_loop(lambda carry: carry[0] != 0, step, (at(self.words, w), state))[1]

        return loop(0, len(self.words), word, state)


class Sparse(Dense):
    """The same algebra as loops that skip zeros: several times faster on a CPU."""

    def nonzero(self, mask: Array) -> tuple[Array, Array]:
        def visit(i: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(found[0], found[1], i), found[1] + at(mask, i)

        return loop(0, len(mask), visit, (jnp.zeros(len(mask), jnp.int32), jnp.int32(0)))

    def vector(self, values: Array) -> _Vector:
        kept = jnp.abs(jnp.pad(values, (0, -len(values) % 32)).reshape(-1, 32)) > _NEGLIGIBLE
        bits = jnp.where(kept, np.int32(1) << np.arange(32, dtype=np.int32), 0)
        return _Vector(values, bits.sum(axis=1, dtype=jnp.int32))

    def activities(self, x: _Vector) -> Array:
        by_col = self.pattern.by_col

        def column(j: Array, value: Array, totals: Array) -> Array:
            def add(k: Array, totals: Array) -> Array:
                entry = at(by_col.order, k)
                row = at(self.pattern.row, entry)
                return put(totals, row, at(totals, row) + value * at(self.values, entry))

            return loop(at(by_col.starts, j), at(by_col.starts, j + 1), add, totals)

        return jnp.concatenate([x.values, x.fold(column, jnp.zeros(self.m))])

    def combine(self, weights: _Vector, inverse: Array) -> Array:
        return weights.fold(lambda j, weight, total: total + weight * at(inverse, j), jnp.zeros(self.n))

    def express(self, inverse: Array, k: Array) -> Array:
        def add(entry: Array, total: Array) -> Array:
            return total + at(self.values, entry) * at(inverse, at(self.pattern.col, entry))

        row, is_row = jnp.maximum(k - self.n, 0), k >= self.n
        start, stop = at(self.pattern.by_row.starts, row), at(self.pattern.by_row.starts, row + is_row)
        return loop(start, stop, add, jnp.where(is_row, 0.0, at(inverse, k)))

    def subtract_outer(self, inverse: Array, edge: _Vector, change: Array) -> Array:
        return edge.fold(lambda j, value, inverse: put(inverse, j, at(inverse, j) - value * change), inverse)

    def scatter(self, where: Array, values: Array) -> Array:
        empty = jnp.zeros(self.n + self.m, values.dtype)
        return loop(0, self.n, lambda j, out: put(out, at(where, j), at(values, j)), empty)

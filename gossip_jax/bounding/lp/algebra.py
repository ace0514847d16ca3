"""The simplex method's linear algebra, as whole-array operations that `vmap` suits."""

from typing import Any

import jax
import jax.numpy as jnp

from gossip_jax.bounding.operations.record import Array


class Dense:
    """One program's constraints: the columns' bounds, then the rows."""

    def __init__(self, pattern: Any, values: Array) -> None:
        self.pattern, self.values = pattern, values
        self.m, self.n = pattern.shape

    def nonzero(self, mask: Array) -> tuple[Array, Array]:
        return jnp.argsort(~mask, stable=True).astype(jnp.int32), mask.sum(dtype=jnp.int32)

    def activities(self, x: Array) -> Array:
        """The value of every constraint at `x`: the columns, then the rows."""
        return jnp.concatenate([x, self.pattern.times(jnp, self.values)(x)])

    def express(self, inverse: Array, k: Array) -> Array:
        """Constraint `k` as a combination of the active ones."""
        row = jnp.where(self.pattern.row == k - self.n, self.values, 0.0)
        return (jax.ops.segment_sum(row, self.pattern.col, self.n) + (jnp.arange(self.n) == k)) @ inverse

    def scatter(self, where: Array, values: Array) -> Array:
        return jnp.zeros(self.n + self.m, values.dtype).at[where].set(values)

"""The simplex method's linear algebra, in one form for accelerators and one for CPUs."""

from typing import Any

import jax
import jax.numpy as jnp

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

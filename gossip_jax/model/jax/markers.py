"""How an implicit function shows in a jaxpr: as two calls that do nothing to numbers.

On expressions the first makes new unknowns in place of the numerical root, and the second ties them to their
residuals and bounds. Being ordinary JAX, both pass through `jit`, `vmap` and `scan`.
"""

import jax
import numpy as np

from gossip_jax.model.expression import Expression
from gossip_jax.model.unknowns import Unknown


@jax.custom_jvp
def implicit_unknowns(root: jax.Array) -> jax.Array:
    return root


@jax.custom_jvp
def implicit_equations(table: jax.Array) -> jax.Array:
    """Mark a table (4, unknowns) of the unknowns, their residuals, and their lower and upper bounds."""
    return table


implicit_unknowns.defjvp(lambda primals, rates: (implicit_unknowns(*primals), rates[0]))
implicit_equations.defjvp(lambda primals, rates: (implicit_equations(*primals), rates[0]))


def fresh(shape: tuple[int, ...]) -> Expression:
    return Expression(np.array([Unknown() for _ in range(np.prod(shape, dtype=int))], object).reshape(shape))


def tie(table: Expression) -> Expression:
    """Give the unknowns their equations. `vmap` puts its axes first, and each lane is a block of its own."""
    for nodes, residuals, lo, hi in table.nodes.reshape(-1, *table.shape[-2:]):
        block = tuple(nodes)
        residuals = tuple(residuals)
        for k, unknown in enumerate(block):
            assert isinstance(unknown, Unknown)
            unknown.block, unknown.residuals = block, residuals
            unknown.lo, unknown.hi = lo[k].data, hi[k].data
    return table

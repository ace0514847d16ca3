"""How an implicit function shows in a jaxpr: as two calls that do nothing to numbers.

On expressions the first makes new unknowns in place of the numerical root, and the second ties them to their
residuals and bounds. Being ordinary JAX, both pass through `jit`, `vmap` and `scan`.
"""

from typing import Any

import jax
import numpy as np

from gossip_jax.model import unknowns
from gossip_jax.model.expression import Expression
from gossip_jax.model.unknowns import Unknown


@jax.custom_jvp
def implicit_unknowns(root: jax.Array) -> jax.Array:
    return root


@jax.custom_jvp
def implicit_equations(table: jax.Array) -> jax.Array:
    """`table` is (4, unknowns): they themselves, their residuals, and their lower and upper bounds."""
    return table


implicit_unknowns.defjvp(lambda primals, rates: (implicit_unknowns(*primals), rates[0]))
implicit_equations.defjvp(lambda primals, rates: (implicit_equations(*primals), rates[0]))


def fresh(shape: tuple[int, ...]) -> Expression:
    return Expression(np.array([Unknown() for _ in range(np.prod(shape, dtype=int))], object).reshape(shape))


def tie(table: Expression) -> Any:
    """`vmap` puts its axes first, and each of its lanes is a block of its own."""
    for block, residuals, *bounds in table.nodes.reshape(-1, *table.shape[-2:]):
        assert all(isinstance(node, Unknown) for node in block)
        unknowns.define(block, residuals, *([node.data for node in ends] for ends in bounds))
    return table

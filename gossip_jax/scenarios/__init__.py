"""Scenario sets: sampled from distributions, on a product grid, from a table's rows, or reduced to a few."""

from gossip_jax.scenarios.distributions import Normal, Uniform
from gossip_jax.scenarios.reduction import reduce
from gossip_jax.scenarios.sampling import grid, sample
from gossip_jax.scenarios.sets import Scenarios, from_table

__all__ = ["Normal", "Scenarios", "Uniform", "from_table", "grid", "reduce", "sample"]

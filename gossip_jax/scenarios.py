"""Scenario sets for independent random quantities, by sampling or on a product grid."""

from gossip_jax.stochastic.scenario_sets import Normal, Scenarios, Uniform, grid, sample

__all__ = ["Normal", "Scenarios", "Uniform", "grid", "sample"]

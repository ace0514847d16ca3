"""Maximise a concave function, or a weighted sum of one for each scenario."""

from gossip_jax.dual.ascent import subgradient
from gossip_jax.dual.bundling import bundle
from gossip_jax.dual.objective import Maximum

__all__ = ["Maximum", "bundle", "subgradient"]

"""The test library of Kannan (2018) and a few related cases, at any scenario count and seed."""

from gossip_jax.testlib.catalog import load, names

__all__ = ["load", "names"]

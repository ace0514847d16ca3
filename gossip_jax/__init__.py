"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.result import Progress, Result, Status

__all__ = ["GossipError", "ModelError", "OptionError", "Progress", "Result", "Status"]

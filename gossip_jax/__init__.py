"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.model import (
    Expression,
    Model,
    concatenate,
    cos,
    exp,
    log,
    maximum,
    minimum,
    sin,
    sqrt,
    stack,
    tanh,
    xlogx,
)
from gossip_jax.result import Progress, Result, Status

__all__ = [
    "Expression",
    "GossipError",
    "Model",
    "ModelError",
    "OptionError",
    "Progress",
    "Result",
    "Status",
    "concatenate",
    "cos",
    "exp",
    "log",
    "maximum",
    "minimum",
    "sin",
    "sqrt",
    "stack",
    "tanh",
    "xlogx",
]

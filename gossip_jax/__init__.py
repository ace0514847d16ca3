"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from gossip_jax import dual, scenarios, testlib
from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.function_bounds import relax
from gossip_jax.model import (
    Expression,
    Model,
    apply,
    concatenate,
    cos,
    exp,
    from_pyomo,
    load_into_pyomo,
    log,
    maximum,
    minimum,
    sin,
    sqrt,
    stack,
    tanh,
    xlogx,
)
from gossip_jax.model_bounds import lower_bounds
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
    "apply",
    "concatenate",
    "cos",
    "dual",
    "exp",
    "from_pyomo",
    "load_into_pyomo",
    "log",
    "lower_bounds",
    "maximum",
    "minimum",
    "relax",
    "scenarios",
    "sin",
    "sqrt",
    "stack",
    "tanh",
    "testlib",
    "xlogx",
]

"""Models, their front ends, and the reformulation that turns them into a `Problem`."""

from gossip_jax.model import dispatch  # noqa: F401  (it enters its rules for NumPy's functions)
from gossip_jax.model.expression import Expression
from gossip_jax.model.functions import concatenate, exp, log, sqrt, stack
from gossip_jax.model.jax import apply, implicit
from gossip_jax.model.model import Model, as_problem
from gossip_jax.model.problem import Problem

__all__ = [
    "Expression",
    "Model",
    "Problem",
    "apply",
    "as_problem",
    "concatenate",
    "exp",
    "implicit",
    "log",
    "sqrt",
    "stack",
]

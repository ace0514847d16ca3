"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossip_jax.errors import GossipError, ModelError, OptionError, StorageError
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
from gossip_jax.result import Progress, Result, Status

if TYPE_CHECKING:
    from gossip_jax import analysis, dual, scenarios, testlib
    from gossip_jax.function_bounds import relax
    from gossip_jax.model_bounds import lower_bounds
    from gossip_jax.questions import evaluate, value_of_perfect_information, value_of_stochastic_solution
    from gossip_jax.risk import cvar
    from gossip_jax.solving import solve

# Each name's module, imported at first use: most of them need JAX, which is slow to import.
_LAZY = {
    "analysis": "analysis",
    "cvar": "risk",
    "dual": "dual",
    "evaluate": "questions",
    "lower_bounds": "model_bounds",
    "relax": "function_bounds",
    "scenarios": "scenarios",
    "solve": "solving",
    "testlib": "testlib",
    "value_of_perfect_information": "questions",
    "value_of_stochastic_solution": "questions",
}

__all__ = [
    "Expression",
    "GossipError",
    "Model",
    "ModelError",
    "OptionError",
    "Progress",
    "Result",
    "Status",
    "StorageError",
    "analysis",
    "apply",
    "concatenate",
    "cos",
    "cvar",
    "dual",
    "evaluate",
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
    "solve",
    "sqrt",
    "stack",
    "tanh",
    "testlib",
    "value_of_perfect_information",
    "value_of_stochastic_solution",
    "xlogx",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_LAZY[name]}")
    globals()[name] = module if name == _LAZY[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})

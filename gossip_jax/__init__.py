"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossip_jax.errors import GossipError, ModelError, OptionError, StorageError
from gossip_jax.result import Progress, Result, Status

if TYPE_CHECKING:
    from gossip_jax import analysis, dual, scenarios, testlib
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
    from gossip_jax.questions import evaluate, value_of_perfect_information, value_of_stochastic_solution
    from gossip_jax.risk import cvar
    from gossip_jax.solving import solve

# What is not imported above is imported at first use, since it needs JAX and that is slow to import.
_SUBMODULES = ("analysis", "dual", "scenarios", "testlib")
_HOMES = {  # any other name of __all__ is in `model`
    "cvar": "risk",
    "evaluate": "questions",
    "lower_bounds": "model_bounds",
    "relax": "function_bounds",
    "solve": "solving",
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
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES.get(name, 'model')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

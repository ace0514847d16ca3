"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossip_jax.errors import GossipError, ModelError, OptionError, StorageError
from gossip_jax.result import Result
from gossip_jax.runtime.records import Progress, Stats, Status, StepStats

if TYPE_CHECKING:
    from gossip_jax import analysis, dual, scenarios, testlib
    from gossip_jax.bounding.lower_bounds import lower_bounds
    from gossip_jax.bounding.relax import McCormick, Relaxation, relax
    from gossip_jax.formats.pyomo import from_pyomo, load_into_pyomo
    from gossip_jax.formats.reading import read
    from gossip_jax.model import (
        Expression,
        Model,
        Problem,
        apply,
        implicit,
    )
    from gossip_jax.model.functions import (
        arccos,
        arccosh,
        arcsin,
        arcsinh,
        arctan,
        arctanh,
        ceil,
        concatenate,
        cos,
        cosh,
        erf,
        exp,
        floor,
        log,
        log10,
        maximum,
        minimum,
        sin,
        sinh,
        sqrt,
        stack,
        tan,
        tanh,
        where,
        xlogx,
    )
    from gossip_jax.operations.record import Interval
    from gossip_jax.solving import solve
    from gossip_jax.stochastic.questions import (
        Value,
        evaluate,
        value_of_perfect_information,
        value_of_stochastic_solution,
    )
    from gossip_jax.stochastic.risk import cvar

# What is not imported above is imported at first use, since it needs JAX and that is slow to import.
_SUBMODULES = ("analysis", "dual", "scenarios", "testlib")
_HOMES = {  # any other name of __all__ is in `model.functions`
    **dict.fromkeys(("Expression", "Model", "Problem", "apply", "implicit"), "model"),
    **dict.fromkeys(("McCormick", "Relaxation", "relax"), "bounding.relax"),
    "Interval": "operations.record",
    "Value": "stochastic.questions",
    "cvar": "stochastic.risk",
    "evaluate": "stochastic.questions",
    "from_pyomo": "formats.pyomo",
    "load_into_pyomo": "formats.pyomo",
    "lower_bounds": "bounding.lower_bounds",
    "read": "formats.reading",
    "solve": "solving",
    "value_of_perfect_information": "stochastic.questions",
    "value_of_stochastic_solution": "stochastic.questions",
}

__all__ = [
    "Expression",
    "GossipError",
    "Interval",
    "McCormick",
    "Model",
    "ModelError",
    "OptionError",
    "Problem",
    "Progress",
    "Relaxation",
    "Result",
    "Stats",
    "Status",
    "StepStats",
    "StorageError",
    "Value",
    "analysis",
    "apply",
    "arccos",
    "arccosh",
    "arcsin",
    "arcsinh",
    "arctan",
    "arctanh",
    "ceil",
    "concatenate",
    "cos",
    "cosh",
    "cvar",
    "dual",
    "erf",
    "evaluate",
    "exp",
    "floor",
    "from_pyomo",
    "implicit",
    "load_into_pyomo",
    "log",
    "log10",
    "lower_bounds",
    "maximum",
    "minimum",
    "read",
    "relax",
    "scenarios",
    "sin",
    "sinh",
    "solve",
    "sqrt",
    "stack",
    "tan",
    "tanh",
    "testlib",
    "value_of_perfect_information",
    "value_of_stochastic_solution",
    "where",
    "xlogx",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES.get(name, 'model.functions')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

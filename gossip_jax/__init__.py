"""Global optimisation of nonconvex two-stage stochastic MINLPs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# A public name is imported at its first use, since some need JAX, which is slow to import.
_SUBMODULES = ("analysis", "dual", "scenarios", "testlib")
_NAMES_BY_MODULE = {
    "bounding.lower_bounds": "lower_bounds",
    "bounding.relax": "McCormick Relaxation relax",
    "errors": "GossipError ModelError OptionError StorageError",
    "formats.nl.writer": "write",
    "formats.pyomo": "from_pyomo load_into_pyomo",
    "formats.reading": "read",
    "model": "Expression Model Problem apply expectation implicit probability",
    "model.functions": "arccos arccosh arcsin arcsinh arctan arctanh ceil concatenate cos cosh erf exp floor "
    "log log10 maximum minimum sin sinh sqrt stack tan tanh where xlogx",
    "operations.record": "Interval",
    "result": "Result",
    "runtime.records": "Progress Stats Status StepStats",
    "solving": "solve",
    "stochastic.aversion": "with_risk",
    "stochastic.conflicts": "Conflict conflict",
    "stochastic.replications": "Confidence confidence",
    "stochastic.questions": "Value evaluate value_of_perfect_information value_of_stochastic_solution",
    "stochastic.risk": "cvar",
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

if TYPE_CHECKING:  # the same names, in the form that type checkers take as exported
    # isort: off
    from gossip_jax import analysis as analysis, dual as dual, scenarios as scenarios, testlib as testlib
    from gossip_jax.bounding.lower_bounds import lower_bounds as lower_bounds
    from gossip_jax.bounding.relax import McCormick as McCormick, Relaxation as Relaxation, relax as relax
    from gossip_jax.errors import GossipError as GossipError, ModelError as ModelError
    from gossip_jax.errors import OptionError as OptionError, StorageError as StorageError
    from gossip_jax.formats.nl.writer import write as write
    from gossip_jax.formats.pyomo import from_pyomo as from_pyomo, load_into_pyomo as load_into_pyomo
    from gossip_jax.formats.reading import read as read
    from gossip_jax.model import Expression as Expression, Model as Model, Problem as Problem
    from gossip_jax.model import apply as apply, implicit as implicit
    from gossip_jax.model import expectation as expectation, probability as probability
    from gossip_jax.model.functions import arccos as arccos, arcsin as arcsin, arctan as arctan
    from gossip_jax.model.functions import arccosh as arccosh, arcsinh as arcsinh, arctanh as arctanh
    from gossip_jax.model.functions import ceil as ceil, floor as floor, erf as erf, sqrt as sqrt
    from gossip_jax.model.functions import concatenate as concatenate, stack as stack
    from gossip_jax.model.functions import cos as cos, sin as sin, tan as tan
    from gossip_jax.model.functions import cosh as cosh, sinh as sinh, tanh as tanh
    from gossip_jax.model.functions import exp as exp, log as log, log10 as log10, xlogx as xlogx
    from gossip_jax.model.functions import maximum as maximum, minimum as minimum, where as where
    from gossip_jax.operations.record import Interval as Interval
    from gossip_jax.result import Result as Result
    from gossip_jax.runtime.records import Progress as Progress, Status as Status
    from gossip_jax.runtime.records import Stats as Stats, StepStats as StepStats
    from gossip_jax.solving import solve as solve
    from gossip_jax.stochastic.aversion import with_risk as with_risk
    from gossip_jax.stochastic.conflicts import Conflict as Conflict, conflict as conflict
    from gossip_jax.stochastic.replications import Confidence as Confidence, confidence as confidence
    from gossip_jax.stochastic.questions import Value as Value, evaluate as evaluate
    from gossip_jax.stochastic.questions import value_of_perfect_information as value_of_perfect_information
    from gossip_jax.stochastic.questions import value_of_stochastic_solution as value_of_stochastic_solution
    from gossip_jax.stochastic.risk import cvar as cvar
    # isort: on
else:
    __all__ = sorted([*_SUBMODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_SUBMODULES, *_HOMES})

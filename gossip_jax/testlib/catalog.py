"""The table of cases, and the checks on what a caller asks of one."""

import inspect
import math
from collections.abc import Callable, Sized
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model import Model
from gossip_jax.model.validation import checked_count
from gossip_jax.testlib import (
    contracts,
    knapsack,
    pid_tuning,
    pooling,
    pumps,
    refinery,
    reliability,
    sarawak,
    surrogate,
    tanks,
    trimloss,
    wastewater,
)


class Case(NamedTuple):
    description: str
    scenarios: int  # the default count
    build: Callable[..., None]  # takes (model, scenarios, seed) and, by keyword only, the options

    @property
    def options(self) -> dict[str, Any]:
        """Map each option to its default."""
        parameters = inspect.signature(self.build).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def _case(description: str, scenarios: int, build: Callable[..., None], *data: Any, **options: Any) -> Case:
    return Case(description, scenarios, partial(build, *data, **options))


CASES = {
    "pooling1": _case("Pooling network design, after Haverly", 9, pooling.build, pooling.HAVERLY),
    "pooling2": _case("Pooling network design, 5 sources and 2 pools", 9, pooling.build, pooling.ADHYA1),
    "pooling3": _case("Pooling network design, 8 sources and 2 pools", 9, pooling.build, pooling.ADHYA4),
    "pooling4": _case("Wastewater treatment network, 4 plants", 1, wastewater.build, (2, 6, 8, 9)),
    "pooling5": _case("Wastewater treatment network, 10 plants", 1, wastewater.build, range(10)),
    "sarawak1": _case(
        "Gas network expansion, one uncertain CO2 content", 4, sarawak.build, sarawak.ONE_FIELD
    ),
    "sarawak2": _case(
        "Gas network expansion, three uncertain CO2 contents", 4, sarawak.build, sarawak.FIELDS3
    ),
    "sarawak3": _case("Gas network expansion, uncertain CO2 and demands", 4, sarawak.build, sarawak.DEMANDS),
    "pump1": _case("Pump network design, 2 pump types", 4, pumps.build, 2),
    "pump2": _case("Pump network design, 3 pump types", 4, pumps.build, 3),
    "reliability1": _case("Software reliability, 3 modules", 8, reliability.build, reliability.SMALL),
    "reliability2": _case("Software reliability, 5 modules", 8, reliability.build, reliability.LARGE),
    "tank_continuous": _case("Tank sizing and scheduling, one uncertain demand", 3, tanks.build, False),
    "tank_continuous3": _case(
        "Tank sizing and scheduling, three uncertain demands", 3, tanks.build, False, uncertain_demands=3
    ),
    "tank_discrete1": _case("Tank sizing from a list of sizes, 3 products", 3, tanks.build, True),
    "tank_discrete2": _case("Tank sizing from a list of sizes, 4 products", 1, tanks.build, True, products=4),
    "refinery_continuous": _case("Crude purchase and refinery operation", 5, refinery.build, False),
    "refinery_discrete": _case(
        "Crude purchase in whole lots and refinery operation", 5, refinery.build, True
    ),
    "trimloss1": _case("Paper cutting patterns, 4 products", 3, trimloss.build, trimloss.SMALL),
    "trimloss2": _case("Paper cutting patterns, 6 products", 1, trimloss.build, trimloss.LARGE),
    "knapsack": _case("Multiple binary knapsack, 360 items", 1, knapsack.build),
    "knapsack_small": _case("Multiple binary knapsack, 60 items", 3, knapsack.build, items=20, first_rows=10),
    "pooling_contracts": _case("Pooling network sizing with purchase contracts", 3, contracts.build),
    "surrogate": _case("Plant design with a neural network as its cost", 3, surrogate.build),
    "pid_tuning": _case("PID controller tuning for a nonlinear plant", 3, pid_tuning.build),
}


def names() -> list[str]:
    """List the names that `load` accepts."""
    return list(CASES)


def load(name: str, scenarios: int | None = None, seed: int = 0, **options: Any) -> Model:
    """Build a case of the library. The same arguments always give the same instance.

    `scenarios` defaults to the length of any data passed as an option, or else to a small count.
    """
    if not isinstance(name, str) or name not in CASES:
        raise OptionError(f"unknown case {name!r}; the library has {', '.join(CASES)}")
    case = CASES[name]
    for option, value in options.items():
        _check_option(name, option, value)
    if scenarios is None:
        scenarios = next((len(data) for data in options.values() if _is_table(data)), case.scenarios)
    checked_count("scenarios", scenarios)
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise OptionError(f"seed must be an integer, not {seed!r}")
    model = Model(name)
    case.build(model, int(scenarios), int(seed), **options)
    return model


def _is_table(value: object) -> bool:
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


def _check_option(name: str, option: str, value: object) -> None:
    """Refuse a value that is not of the kind of the option's default. A case checks its own arrays."""
    defaults = CASES[name].options
    if option not in defaults:
        known = f"its options are {', '.join(defaults)}" if defaults else "it takes only scenarios and seed"
        raise OptionError(f"{name} has no option {option!r}; {known}")
    kind = type(defaults[option])
    if kind is bool and not isinstance(value, bool | np.bool_):
        raise OptionError(f"{option} must be True or False, not {value!r}")
    if kind is int:
        checked_count(option, value)
    if kind is float and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise OptionError(f"{option} must be a finite number of at least 0, not {value!r}")

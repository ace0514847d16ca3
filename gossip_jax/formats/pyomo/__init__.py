"""The Pyomo front end, which imports Pyomo only when called."""

from collections.abc import Iterable
from typing import Any

from gossip_jax.errors import require
from gossip_jax.model.problem import Problem
from gossip_jax.runtime.records import Findings


def from_pyomo(
    source: Any,
    /,
    scenario_names: Iterable[Any] | None = None,
    **kwargs: Any,
) -> Problem:
    """Import Pyomo models, given in one of three forms.

    - `from_pyomo(scenario_creator, scenario_names, **creator_kwargs)`: the mpi-sppy convention.
    - `from_pyomo(models, first_stage=["x", "y"], probabilities=None)`: a list or dict of scenario models.
    - `from_pyomo(model)`: one deterministic model, whose variables all count as first stage.
    """
    require("pyomo.core", "pyomo")
    from gossip_jax.formats.pyomo.importing import import_problem

    return import_problem(source, scenario_names, kwargs)


def load_into_pyomo(result: Findings, models: Any, scenario: int | None = None) -> None:
    """Set Pyomo variables to a result's values.

    `models` is a list or dict of all the scenarios' models, in the order they were imported in, or one model.
    If the result has several scenarios, `scenario` is the position of the one to load into that model.
    """
    require("pyomo.core", "pyomo")
    from gossip_jax.formats.pyomo.importing import listed
    from gossip_jax.formats.pyomo.load_result import load_result

    load_result(result, listed(models), scenario)

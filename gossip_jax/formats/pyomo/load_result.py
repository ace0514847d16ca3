"""Loading a result back into Pyomo models."""

from typing import Any

import numpy as np

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.formats.pyomo.components import full_name, variables
from gossip_jax.formats.pyomo.tree import within_bundle
from gossip_jax.runtime import Findings


def load_result(result: Findings, models: list[Any], scenario: int | None) -> None:
    if result.objective is None:
        raise OptionError(f"the result has no point to load: its status is {result.status}")
    count = len(result.probabilities)
    positions = range(count) if scenario is None else [scenario]
    if len(models) != len(positions) or positions[0] not in range(count):
        raise OptionError(
            f"the result has {count} scenarios: give that many models, or one with scenario=0..{count - 1}"
        )
    assignments = [
        (variable, _value(result, variable, model, position))
        for position, model in zip(positions, models, strict=True)
        for variable in variables(model).values()
    ]
    for variable, number in assignments:
        if not variable.fixed:
            variable.set_value(round(number) if variable.is_integer() else number, skip_validation=True)


def _value(result: Findings, variable: Any, model: Any, position: int) -> float:
    name = full_name(variable, model)
    if name in result.recourse and not np.isnan(result.recourse[name][position]):
        return float(result.recourse[name][position])
    found = result.first_stage.get(name if name in result.first_stage else within_bundle(name, model))
    if found is None or np.isnan(found):
        raise ModelError(f"the result has no value for variable {name} in scenario {position}")
    return float(found)

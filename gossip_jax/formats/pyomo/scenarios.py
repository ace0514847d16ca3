"""Pyomo scenario sets: telling the stages apart, importing the problem, and loading a result back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.base.block import BlockData

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.formats.pyomo.reader import Key, Reading, Structure, full_name, variables
from gossip_jax.formats.pyomo.stack import Stack
from gossip_jax.model.problem import Problem, Variable
from gossip_jax.model.reformulation.build import build_problem
from gossip_jax.model.validation import checked_probabilities
from gossip_jax.runtime.records import Findings


def import_problem(source: Any, scenario_names: Iterable[Any] | None, options: dict[str, Any]) -> Problem:
    if isinstance(scenario_names, str | int):
        raise OptionError(f"scenario_names must be a list of names, got {scenario_names!r}")
    names = None if scenario_names is None else list(scenario_names)
    if callable(source) and not isinstance(source, BlockData):
        if names is None:
            raise OptionError("a scenario creator needs the list of scenario names as the second argument")
        title = getattr(source, "__module__", "model").rpartition(".")[2].strip("_")
        return _import(title, (source(name, **options) for name in names), names, None, None)
    if unknown := options.keys() - {"first_stage", "probabilities"}:
        raise OptionError(f"unknown option {min(unknown)}: models take first_stage and probabilities")
    models = _listed(source)
    if names is None:
        names = list(source) if isinstance(source, Mapping) else list(range(len(models)))
    if len(names) != len(models):
        raise OptionError(f"there are {len(models)} models but {len(names)} scenario names")
    probabilities = options.get("probabilities")
    if isinstance(probabilities, Mapping):
        probabilities = [probabilities.get(name, np.nan) for name in names]
    if probabilities is None and len(models) == 1:
        probabilities = [1.0]
    title = source.name if isinstance(source, BlockData) and source.name != "unknown" else "model"
    return _import(title, models, names, options.get("first_stage"), probabilities)


def _listed(models: Any) -> list[Any]:
    if isinstance(models, BlockData) or not isinstance(models, Iterable):
        return [models]
    return list(models.values() if isinstance(models, Mapping) else models)


def _import(
    title: str, models: Iterable[Any], labels: list[Any], declared: Any, probabilities: Any
) -> Problem:
    """Read the models one at a time, so that a creator's need not all be held in memory."""
    names = [str(label) for label in labels]
    if not names or len(set(names)) < len(names):
        raise ModelError("there must be at least one scenario, and scenario names must differ")
    stacks: dict[Structure, Stack] = {}
    shared: list[Key] | None = None
    attached = []
    for scenario, model in enumerate(models):
        try:
            found = _checked_variables(model)
            first = _first_stage(model, found, declared, alone=len(names) == 1)
            shared = first if shared is None else shared
            if differing := set(first) ^ set(shared):
                name, index = min(differing, key=str)
                element = name if index is None else f"{name}[{index}]"
                raise ModelError(f"its first stage differs from scenario {names[0]}'s in {element}")
            ordered = {key: found[key] for key in shared} | found
            reading = Reading(model, ordered)
            if stacks and reading.structure.maximize != next(iter(stacks)).maximize:
                raise ModelError(f"its objective has the opposite sense to scenario {names[0]}'s")
        except ModelError as error:
            raise ModelError(
                f"scenario {names[scenario]}: {error}" if len(names) > 1 else str(error)
            ) from None
        stack = stacks.get(reading.structure) or stacks.setdefault(
            reading.structure, Stack(model, ordered, reading)
        )
        stack.append(scenario, reading)
        attached.append(getattr(model, "_mpisppy_probability", None))

    count = len(shared or ())
    structure, stack = next(iter(stacks.items()))
    return build_problem(
        title,
        structure.maximize,
        checked_probabilities(
            _attached(attached, names) if probabilities is None else probabilities, len(names)
        ),
        names,
        tuple(Variable(name, (), k) for k, name in enumerate(stack.names[:count])),
        [stack.formulation(count) for stack in stacks.values()],
    )


def _checked_variables(model: Any) -> dict[Key, Any]:
    if not isinstance(model, BlockData):
        raise ModelError(f"expected a Pyomo model, got {type(model).__name__}")
    if not model.is_constructed():
        raise ModelError("the model is abstract: call create_instance first")
    return variables(model)


def _attached(probabilities: list[Any], names: Sequence[str]) -> list[Any]:
    """The probabilities that mpi-sppy models carry; uniform if none does."""
    missing = [p is None or isinstance(p, str) for p in probabilities]  # the string is "uniform"
    if all(missing):
        return [1 / len(names)] * len(names)
    if any(missing):
        raise ModelError(f"scenario {names[missing.index(True)]} has no _mpisppy_probability, but others do")
    return probabilities


def _first_stage(model: Any, found: dict[Key, Any], declared: Any, alone: bool) -> list[Key]:
    """The first-stage variables, in declaration order."""
    tree = getattr(model, "_mpisppy_node_list", None)
    if tree is not None and len(tree) > 1:
        raise ModelError(
            f"the scenario tree has {len(tree) + 1} stages, but only two are supported: "
            "attach the root node alone, which makes all later decisions recourse"
        )
    if declared is not None:
        listed = [declared] if isinstance(declared, str) or hasattr(declared, "ctype") else declared
        chosen = [variable for name in listed for variable in _named(model, name)]
    elif tree:
        chosen = tree[0].nonant_vardata_list
    elif alone:
        return list(found)
    else:
        raise ModelError(
            "its first stage is unknown: pass first_stage=[names] with a list of models, "
            "or call mpisppy.utils.sputils.attach_root_node in the scenario creator"
        )
    identities = set(map(id, chosen))
    keys = [key for key, variable in found.items() if id(variable) in identities]
    if len(keys) < len(identities):
        raise ModelError("its first stage holds something that is not one of its variables")
    return keys


def _named(model: Any, name: Any) -> Iterable[Any]:
    name = name if isinstance(name, str) else getattr(name, "name", repr(name))
    try:
        component = model.find_component(name)
    except (OSError, ValueError):  # how Pyomo's parser rejects a malformed name
        component = None
    if getattr(component, "ctype", None) is not Var:
        raise ModelError(f"first_stage names {name}, which is not a variable of the model")
    return component.values() if component.is_indexed() else [component]


def load_result(result: Findings, models: Any, scenario: int | None) -> None:
    if result.objective is None:
        raise OptionError(f"the result has no point to load: its status is {result.status}")
    listed, count = _listed(models), len(result.probabilities)
    positions = range(count) if scenario is None else [scenario]
    if len(listed) != len(positions) or positions[0] not in range(count):
        raise OptionError(
            f"the result has {count} scenarios: give that many models, or one with scenario=0..{count - 1}"
        )
    assignments = []
    for position, model in zip(positions, listed, strict=True):
        for variable in _checked_variables(model).values():
            name = full_name(variable, model)
            found = (
                result.recourse[name][position] if name in result.recourse else result.first_stage.get(name)
            )
            if found is None or np.isnan(found):
                raise ModelError(f"the result has no value for variable {name} in scenario {position}")
            assignments.append((variable, float(found)))
    for variable, number in assignments:
        if not variable.fixed:
            variable.set_value(round(number) if variable.is_integer() else number, skip_validation=True)

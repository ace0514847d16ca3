"""Importing a set of Pyomo scenarios as a problem."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.formats.pyomo import tree
from gossip_jax.formats.pyomo.components import check_components, full_name
from gossip_jax.formats.pyomo.parsed_model import ModelStructure, ParsedModel
from gossip_jax.formats.pyomo.stack import Stack
from gossip_jax.formats.pyomo.stages import Stages
from gossip_jax.formats.pyomo.suffixes import Suffixes
from gossip_jax.model import Problem, Variable
from gossip_jax.model.reformulation.build import build_problem


def import_problem(source: Any, scenario_names: Iterable[Any] | None, options: dict[str, Any]) -> Problem:
    if isinstance(scenario_names, str | int):
        raise OptionError(f"scenario_names must be a list of names, got {scenario_names!r}")
    names = None if scenario_names is None else list(scenario_names)
    if callable(source) and not isinstance(source, BlockData):
        if names is None:
            raise OptionError("a scenario creator needs the list of scenario names as the second argument")
        tree.check_creator(source)
        title = getattr(source, "__module__", "model").rpartition(".")[2].strip("_")
        return _import(title, (source(name, **options) for name in names), names, None, None)
    if unknown := options.keys() - {"first_stage", "probabilities"}:
        raise OptionError(f"unknown option {min(unknown)}: models take first_stage and probabilities")
    models = listed(source)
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
    declared = options.get("first_stage")
    problem = _import(title, models, names, declared, probabilities)
    if isinstance(source, BlockData) and declared is not None:
        return replace(problem, stage_hint=tuple(variable.name for variable in problem.first_stage))
    return problem


def listed(models: Any) -> list[Any]:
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
    stacks: dict[ModelStructure, Stack] = {}
    stages = Stages(declared, names)
    attached = []
    for scenario, model in enumerate(models):
        try:
            ordered = stages.ordered(model, scenario)
            check_components(model)
            suffixes = Suffixes(model)
            parsed = ParsedModel(model, ordered, suffixes)
            _check_sense(parsed.structure, next(iter(stacks), parsed.structure), names[0])
            attached.append(tree.probability(model) if probabilities is None else None)
        except ModelError as error:
            place = f"scenario {names[scenario]}: " if len(names) > 1 else ""
            raise ModelError(f"{place}{error}") from None
        stack = stacks.get(parsed.structure)
        if stack is None:
            stack = Stack(model, stages.variable_names(model, ordered), parsed)
            stacks[parsed.structure] = stack
        stack.append(scenario, parsed)

    if probabilities is None:
        probabilities = tree.attached(attached, names)
    probabilities = tree.normalised(probabilities, len(names))
    count = len(stages.shared)
    structure, stack = next(iter(stacks.items()))
    first_stage = tuple(Variable(name, (), k) for k, name in enumerate(stack.names[:count]))
    formulations = [stack.formulation(count) for stack in stacks.values()]
    problem = build_problem(title, bool(structure.maximize), probabilities, names, first_stage, formulations)
    marked = suffixes.first_stage(list(ordered.values())) if len(names) == 1 else None
    if marked is None:
        return problem
    return replace(problem, stage_hint=tuple(full_name(x, model) for x in marked))


def _check_sense(structure: ModelStructure, first: ModelStructure, name: str) -> None:
    if structure.maximize != first.maximize:
        if None in (structure.maximize, first.maximize):
            ours, theirs = (0, 1) if structure.maximize is None else (1, 0)
            raise ModelError(f"it has {ours} active objectives, but scenario {name} has {theirs}")
        raise ModelError(f"its objective has the opposite sense to scenario {name}'s")

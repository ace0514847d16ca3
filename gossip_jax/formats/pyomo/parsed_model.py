"""Reading one Pyomo model as a structure and its numbers, so that like scenarios can be stacked."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core import Constraint, Objective, SOSConstraint, value

from gossip_jax.errors import ModelError
from gossip_jax.formats.pyomo import components, domains
from gossip_jax.formats.pyomo.components import Key
from gossip_jax.formats.pyomo.forms import FormReader, is_number
from gossip_jax.formats.pyomo.suffixes import Suffixes
from gossip_jax.model.sos import ranked


class ModelStructure(NamedTuple):
    variables: tuple[Key, ...]
    integer: tuple[bool, ...]
    rows: tuple[tuple[Key, int, int, bool], ...]  # constraint, left form, right form, equality
    atoms: tuple[tuple[Any, ...], ...]  # kind, then the operands' forms
    uses: tuple[tuple[int, int], ...]  # form, atom
    sets: tuple[tuple[str, tuple[int, ...], int], ...]  # name, variables, order
    maximize: bool | None  # None without an objective. The objective is form 0


class ParsedModel:
    """A model's `structure`, its variables' `numbers`, and the `weights` by (form, operand)."""

    def __init__(self, model: Any, ordered: dict[Key, Any], suffixes: Suffixes) -> None:
        variables = list(ordered.values())
        self.numbers = [domains.numbers(variable) for variable in variables]
        self.constraints = components.active(model, Constraint)
        forms = FormReader(variables)
        if (objective := _objective(model)) is None:
            forms.read(model, "model", [0.0])
        else:
            forms.read(objective, "objective", [objective.expr])
        rows = []
        for key, constraint in self.constraints.items():
            sides, equality = components.relation(constraint)
            numbers = forms.read(constraint, "constraint", sides if equality else _finite(sides))
            rows += [(key, left, right, equality) for left, right in pairwise(numbers)]
        self.weights = forms.weights
        if fixed := {k for k, variable in enumerate(variables) if variable.fixed}:
            for k in sorted(fixed.intersection(operand for _, operand in self.weights)):
                domains.check_fixed(variables[k])
        self.structure = ModelStructure(
            variables=tuple(ordered),
            integer=domains.integrality(variables),
            rows=tuple(rows),
            atoms=tuple(forms.atoms),
            uses=tuple(forms.uses),
            sets=_ordered_sets(model, suffixes, forms.variables),
            maximize=None if objective is None else not objective.is_minimizing(),
        )


def _objective(model: Any) -> Any:
    objectives = list(components.active(model, Objective).values())
    # Building an extensive form deactivates the objectives of its scenarios, which is easily forgotten.
    if len(objectives) > 1 or (not objectives and _is_spent_scenario(model)):
        raise ModelError(f"there are {len(objectives)} active objectives; exactly one is needed")
    return objectives[0] if objectives else None


def _is_spent_scenario(model: Any) -> bool:
    return hasattr(model, "_mpisppy_node_list") and any(True for _ in model.component_objects(Objective))


def _finite(sides: list[Any]) -> list[Any]:
    """Return the members of an inequality without its absent or infinite ends."""
    for end, slack in (0, -math.inf), (-1, math.inf):
        if sides[end] is None or (is_number(sides[end]) and value(sides[end], exception=False) == slack):
            del sides[end]
    return sides


def _ordered_sets(
    model: Any, suffixes: Suffixes, position: dict[int, int]
) -> tuple[tuple[str, tuple[int, ...], int], ...]:
    declared = [
        (components.full_name(ordered, model), list(ordered.get_items()), ordered.level)
        for ordered in components.active(model, SOSConstraint).values()
    ]
    sets = []
    for name, members, order in declared + suffixes.ordered_sets():
        if strangers := [variable for variable, _ in members if id(variable) not in position]:
            raise ModelError(f"SOS {name} holds {strangers[0]}, which is no variable of this model")
        places = ranked(name, [float(value(weight)) for _, weight in members], int(order))
        sets.append((name, tuple(position[id(members[k][0])] for k in places), int(order)))
    return tuple(sets)

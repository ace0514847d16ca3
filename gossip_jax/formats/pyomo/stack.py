"""Stacking the Pyomo scenarios of one structure into a formulation whose numbers are arrays."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gossip_jax.formats.pyomo.components import full_name
from gossip_jax.formats.pyomo.parsed_model import ParsedModel
from gossip_jax.model import Formulation, Node, OrderedSet, Row, Variable, graph
from gossip_jax.model.conditionals import all_of, any_of, compare, negation, truth, where
from gossip_jax.model.sos import with_sets
from gossip_jax.model.stacking import ScenarioWeights, stacked_input

_LOGIC: dict[str, Callable[..., Node]] = {
    "and": all_of,
    "or": any_of,
    "not": negation,
    "implies": lambda a, b: any_of(negation(a), b),
    "xor": lambda a, b: any_of(all_of(a, negation(b)), all_of(negation(a), b)),
    "equivalent": lambda a, b: any_of(all_of(a, b), all_of(negation(a), negation(b))),
}
_ARITHMETIC: dict[str, Callable[..., Node]] = {
    "mul": graph.multiply,
    "div": partial(graph.call, "div"),
    "pow": graph.power,
    "if": where,
}


def _atom(kind: str, *operands: Node) -> Node:
    if kind in _ARITHMETIC:
        return _ARITHMETIC[kind](*operands)
    if kind in _LOGIC:
        return _LOGIC[kind](*map(truth, operands))
    if kind in graph.NAMES:
        return graph.function(kind, *operands)
    pairs = zip(kind.split(), pairwise(operands), strict=True)  # a comparison, or a chain of two
    return all_of(*(compare(a, sign, b) for sign, (a, b) in pairs))


class Stack:
    """The parsed scenarios of one structure. `names` are those of its variables."""

    def __init__(self, model: Any, names: list[str], parsed: ParsedModel) -> None:
        self.names = names
        self._structure = parsed.structure
        self._row_names = {key: full_name(row, model) for key, row in parsed.constraints.items()}
        self._scenarios: list[int] = []
        self._numbers: list[np.ndarray] = []  # each (variables, 3): lower bound, upper bound, start
        self._weights = ScenarioWeights()

    def append(self, scenario: int, parsed: ParsedModel) -> None:
        self._weights.append(parsed.weights)
        self._numbers.append(np.array(parsed.numbers, dtype=float).reshape(-1, 3))
        self._scenarios.append(scenario)

    def formulation(self, first_stage: int) -> Formulation:
        """Return the stacked scenarios, of which the leading `first_stage` variables are shared."""
        structure = self._structure
        numbers = np.stack(self._numbers, axis=-1)
        inputs = [
            stacked_input(name, own, integer)
            for name, own, integer in zip(self.names, numbers, structure.integer, strict=True)
        ]
        variables = [x.node for x in inputs]
        roots = [0, *(form for row in structure.rows for form in row[1:3])]
        forms = self._weights.nodes(variables, structure.atoms, roots, _atom)
        rows = [
            Row(self._row_names[key], forms[left], forms[right], equality)
            for key, left, right, equality in structure.rows
        ]
        sets = [
            OrderedSet(name, tuple(variables[k] for k in members), order)
            for name, members, order in structure.sets
        ]
        recourse = tuple(Variable(name, (), k) for k, name in enumerate(self.names))[first_stage:]
        objective = graph.weighted_sum((forms[0],), (-1.0 if structure.maximize else 1.0,))
        return with_sets(Formulation(np.array(self._scenarios), recourse, inputs, objective, rows), sets)

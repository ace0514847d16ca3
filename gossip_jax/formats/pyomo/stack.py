"""Stacking the Pyomo scenarios of one structure into a formulation whose numbers are arrays."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gossip_jax.formats.pyomo.reader import CONSTANT, Key, Reading, full_name
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, Input, Row
from gossip_jax.model.graph import Node, call, weighted_sum
from gossip_jax.model.problem import Variable


def _hyperbolic(sign: float, x: Node) -> Node:
    return weighted_sum((call("exp", x), call("exp", weighted_sum((x,), (-1.0,)))), (0.5, 0.5 * sign))


_COMPOSITE: dict[str, Callable[..., Node]] = {
    "mul": graph.multiply,
    "pow": graph.power,
    "sqrt": lambda x: graph.power(x, graph.constant(0.5)),
    "log10": lambda x: call("div", call("log", x), graph.constant(np.log(10))),
    "tan": lambda x: call("div", call("sin", x), call("cos", x)),
    "sinh": partial(_hyperbolic, -1.0),
    "cosh": partial(_hyperbolic, 1.0),
    "minimum": lambda *args: reduce(partial(call, "minimum"), args),
    "maximum": lambda *args: reduce(partial(call, "maximum"), args),
}


class Stack:
    """Collects readings of one structure. A weight that a scenario lacks is zero there."""

    def __init__(self, model: Any, ordered: dict[Key, Any], reading: Reading) -> None:
        self._structure = reading.structure
        self.names = [full_name(variable, model) for variable in ordered.values()]
        self._row_names = {key: full_name(row, model) for key, row in reading.constraints.items()}
        self._scenarios: list[int] = []
        self._bounds: list[np.ndarray] = []
        self._slots: dict[tuple[int, int], int] = {}
        self._weights: list[tuple[np.ndarray, np.ndarray]] = []

    def append(self, scenario: int, reading: Reading) -> None:
        slots = [self._slots.setdefault(entry, len(self._slots)) for entry in reading.weights]
        self._weights.append((np.array(slots, dtype=np.int32), np.fromiter(reading.weights.values(), float)))
        self._bounds.append(np.array(reading.bounds, dtype=float).reshape(-1, 2))
        self._scenarios.append(scenario)

    def formulation(self, first_stage: int) -> Formulation:
        """The stacked scenarios, of which the leading `first_stage` variables are shared."""
        structure, bounds = self._structure, np.stack(self._bounds, axis=-1)
        inputs = [
            Input(Node("variable", (), name), graph.compact(lo), graph.compact(hi), integer)
            for name, (lo, hi), integer in zip(self.names, bounds, structure.integer, strict=True)
        ]
        forms = self._forms([variable.node for variable in inputs])
        rows = [
            Row(self._row_names[key], forms[left], forms[right], equality)
            for key, left, right, equality in structure.rows
        ]
        recourse = tuple(Variable(name, (), k) for k, name in enumerate(self.names))[first_stage:]
        objective = weighted_sum((forms[0],), (-1.0 if structure.maximize else 1.0,))
        return Formulation(np.array(self._scenarios), recourse, inputs, objective, rows)

    def _forms(self, variables: list[Node]) -> dict[int, Node]:
        table = np.zeros((len(self._slots), len(self._scenarios)))
        for member, (slots, weights) in enumerate(self._weights):
            table[slots, member] = weights
        terms = defaultdict(list)
        for (form, operand), weights in zip(self._slots, table, strict=True):
            terms[form].append((operand, graph.constant(weights.copy())))
        atoms = {CONSTANT - 1 - k: atom for k, atom in enumerate(self._structure.atoms)}

        def children(item: int) -> Any:
            """Forms count up from 0 and atoms down, so one walk orders both."""
            return atoms[item][1:] if item in atoms else [op for op, _ in terms[item] if op in atoms]

        operands = dict(enumerate(variables)) | {CONSTANT: graph.constant(1.0)}
        forms: dict[int, Node] = {}
        seen: set[int] = set()
        for root in (0, *(form for row in self._structure.rows for form in row[1:3])):
            for item in graph.postorder(root, children, seen):
                if item in atoms:
                    kind, *args = atoms[item]
                    operands[item] = _COMPOSITE.get(kind, partial(call, kind))(*(forms[arg] for arg in args))
                else:
                    parts = [graph.multiply(weight, operands[op]) for op, weight in terms[item]]
                    forms[item] = weighted_sum(parts, (1.0,) * len(parts))
        return forms

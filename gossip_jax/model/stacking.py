"""Stacking scenarios that were read one at a time into graphs whose numbers are arrays.

A scenario is given as numbered *forms*: weighted sums of variables, nonlinear *atoms* and a constant. An atom
is a kind followed by the forms of its operands. The scenarios of a stack have the same atoms.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.formulation import Input
from gossip_jax.model.graph import Node
from gossip_jax.runtime import paced

CONSTANT = -1  # in a form, variables count up from 0 and atoms down from -2


def atom_number(position: int) -> int:
    """Return an atom's number in forms from its position in the list of atoms, and the reverse."""
    return CONSTANT - 1 - position


def stacked_input(name: str, numbers: np.ndarray, integer: bool) -> Input:
    """Make an input from its lower bounds, upper bounds and initial values: (3, members)."""
    lo, hi, start = map(graph.compact, numbers)
    return Input(Node("variable", (), name), lo, hi, integer, np.nan if np.isnan(start).all() else start)


class ScenarioWeights:
    """The weights of several scenarios, by (form, operand). One that a scenario lacks is zero there."""

    def __init__(self) -> None:
        self._slots: dict[tuple[int, int], int] = {}
        self._members: list[tuple[np.ndarray, np.ndarray]] = []

    def append(self, weights: Mapping[tuple[int, int], float]) -> None:
        slots = [self._slots.setdefault(entry, len(self._slots)) for entry in weights]
        self._members.append((np.array(slots, dtype=np.int32), np.fromiter(weights.values(), float)))

    def nodes(
        self,
        variables: Sequence[Node],
        atoms: Sequence[tuple[Any, ...]],
        roots: Iterable[int],
        build: Callable[..., Node],
    ) -> dict[int, Node]:
        """Build the graph of each form that the `roots` reach. `build(kind, *operands)` makes an atom's."""
        table = np.zeros((len(self._slots), len(self._members)))
        for member, (slots, weights) in enumerate(self._members):
            table[slots, member] = weights
        terms = defaultdict(list)
        for (form, operand), weights in zip(paced(self._slots), table, strict=True):
            terms[form].append((operand, graph.constant(weights.copy())))

        def children(item: int) -> Sequence[int]:  # forms count up and atoms down, so one walk orders both
            if item < 0:
                return atoms[atom_number(item)][1:]
            return [operand for operand, _ in terms[item] if operand < CONSTANT]

        operands = dict(enumerate(variables)) | {CONSTANT: graph.constant(1.0)}
        forms: dict[int, Node] = {}
        seen: set[int] = set()
        for root in roots:
            for item in graph.postorder(root, children, seen):
                if item < 0:
                    kind, *args = atoms[atom_number(item)]
                    operands[item] = build(kind, *(forms[arg] for arg in args))
                else:
                    forms[item] = graph.total([graph.multiply(w, operands[k]) for k, w in terms[item]])
        return forms

"""A group of scenarios as the user wrote it: what a front end hands to the reformulation and the checker."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.model.graph import Node, Number

_BLOCK = 1024  # rows of a table that stay in cache while their columns are written


class Variable(NamedTuple):
    """Where a user's variable lies among the inputs."""

    name: str
    shape: tuple[int, ...]
    start: int


class Row(NamedTuple):
    """`left <= right`, or `left == right`."""

    name: str
    left: Node
    right: Node
    equality: bool


class Input(NamedTuple):
    """One scalar variable."""

    node: Node
    lo: Number
    hi: Number
    integer: bool
    start: Number = np.nan  # the user's initial value, if any

    @property
    def name(self) -> str:
        return self.node.data


class OrderedSet(NamedTuple):
    """At most `order` of the variables are nonzero, and those are adjacent."""

    name: str
    members: tuple[Node, ...]
    order: int


class Window(NamedTuple):
    """Where an ordered set's members and its binaries lie among the inputs."""

    members: tuple[int, ...]
    order: int
    first_binary: int


@dataclass(frozen=True, eq=False)
class Formulation:
    """Every array in it has one entry for each of `scenarios`."""

    scenarios: np.ndarray  # (members,)
    recourse: tuple[Variable, ...]
    inputs: Sequence[Input]  # the first stage comes first
    objective: Node  # to be minimised
    rows: Sequence[Row]
    windows: tuple[Window, ...] = ()  # of the ordered sets, which `rows` already enforce
    links: tuple[Row, ...] = ()  # hold between the expectations of their sides, over all groups together

    @property
    def roots(self) -> list[Node]:
        """Return the objective, and then both sides of each row and of each link."""
        rows = *self.rows, *self.links
        return [self.objective, *(side for row in rows for side in (row.left, row.right))]

    def with_roots(self, roots: Sequence[Node]) -> "Formulation":
        """Return the same formulation with other nodes in place of its `roots`."""
        if roots == self.roots:
            return self
        sides = zip((*self.rows, *self.links), roots[1::2], roots[2::2], strict=True)
        rows = [row._replace(left=left, right=right) for row, left, right in sides]
        count = len(self.rows)
        return replace(self, objective=roots[0], rows=rows[:count], links=tuple(rows[count:]))

    def reordered(self, order: Sequence[int], recourse: Iterable[Variable]) -> "Formulation":
        """Return the formulation with its inputs in this order, which must keep each variable together."""
        place = [*np.argsort(order).tolist(), len(order)]  # the last is for a variable without elements
        return replace(
            self,
            inputs=[self.inputs[k] for k in order],
            recourse=tuple(x._replace(start=place[x.start]) for x in recourse),
            windows=tuple(
                Window(tuple(place[k] for k in w.members), w.order, place[w.first_binary])
                for w in self.windows
            ),
        )


def shared_part(numbers: Sequence[Number]) -> np.ndarray:
    """Return the numbers as a vector, with 0 for each one that depends on the scenario."""
    return np.array([0.0 if isinstance(number, np.ndarray) else number for number in numbers], float)


def table(numbers: Sequence[Number]) -> np.ndarray:
    """Return the numbers side by side: (members, len), or (1, len) when none depends on the scenario."""
    varying = [k for k, number in enumerate(numbers) if isinstance(number, np.ndarray)]
    shared = shared_part(numbers)[None]
    if not varying:
        return shared
    out = np.empty((len(numbers[varying[0]]), len(numbers)))
    for start in range(0, len(out), _BLOCK):
        block = out[start : start + _BLOCK]
        block[:] = shared
        for k in varying:
            block[:, k] = numbers[k][start : start + _BLOCK]
    return out


def largest(numbers: Sequence[Number]) -> np.ndarray:
    """Return each number's largest magnitude over the scenarios."""
    return np.array([abs(n).max() if isinstance(n, np.ndarray) else abs(n) for n in numbers], float)

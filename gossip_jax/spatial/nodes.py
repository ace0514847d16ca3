"""The open nodes of many trees, as one set of arrays."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import Array, Namespace
from gossip_jax.tolerances import NARROWEST_BOX

UNSPLIT = -1  # as a node's column: bound the same box (again) instead of branching


class Nodes(NamedTuple):
    tree: Array  # (nodes,)
    bound: Array  # (nodes,)
    lo: Array  # (nodes, columns)
    hi: Array
    basis: Array  # (nodes, columns + relaxed rows)
    points: Array  # (nodes, TANGENT_POINTS, curved columns)
    column: Array  # (nodes,): where to branch
    value: Array  # (nodes,)
    promise: Array  # (nodes, 2): the unit of each child's expected gain, for pseudocosts
    repeats: Array  # (nodes,): how often in a row this box was bounded with new tangents

    def take(self, index: np.ndarray) -> "Nodes":
        """A copy, in which each node's numbers lie in one piece."""
        return Nodes(*(table.take(index, axis=0) for table in self))


class Bounded(NamedTuple):
    nodes: Nodes
    x: np.ndarray  # (nodes, columns): the LP points
    satisfied: np.ndarray  # (nodes,)

    def put(self, index: np.ndarray, part: "Bounded") -> None:
        """Overwrite the nodes at `index`."""
        for table, values in zip((*self.nodes, *self[1:]), (*part.nodes, *part[1:]), strict=True):
            table[index] = values


def is_narrow(xp: Namespace, lo: Array, hi: Array) -> Array:
    """Whether a range is a point, give or take rounding."""
    return hi - lo < NARROWEST_BOX * (xp.maximum(xp.abs(lo), xp.abs(hi)) + 1e-3)


class Standing(NamedTuple):
    """How some trees stand. All are (trees,)."""

    weight: Array
    lower: Array
    upper: Array
    ceiling: Array  # nothing above it is kept
    spent: Array  # nodes


def urgency(xp: Namespace, standing: Standing, tree: Array, bound: Array) -> Array:
    """Each node's weighted gap. A tree without a point comes first, with its lowest nodes ahead."""
    lower, upper = standing.lower[tree], standing.upper[tree]
    rise = xp.nan_to_num((bound - lower) / (xp.abs(lower) + 1e-9), posinf=1e9)
    pointless = 1e200 / (1 + standing.spent[tree]) / (1 + 1e3 * rise)
    return xp.where(xp.isfinite(upper), xp.minimum(standing.weight[tree] * (upper - bound), 1e100), pointless)


class Store:
    """Nodes in slots that are reused once freed."""

    def __init__(self, first: Nodes) -> None:
        self.slots = first
        self._used = np.ones(len(first.tree), bool)
        self.node_bytes = sum(table[:1].nbytes for table in first)

    @property
    def open(self) -> np.ndarray:
        return np.flatnonzero(self._used)

    def remove(self, slots: np.ndarray) -> None:
        self._used[slots] = False

    def add(self, nodes: Nodes) -> None:
        free = np.flatnonzero(~self._used)
        if len(free) < len(nodes.tree):
            extra = max(len(nodes.tree) - len(free), len(self._used) // 2)
            self.slots = Nodes(
                *(np.concatenate([t, np.empty((extra, *t.shape[1:]), t.dtype)]) for t in self.slots)
            )
            self._used = np.concatenate([self._used, np.zeros(extra, bool)])
            free = np.flatnonzero(~self._used)
        free = free[: len(nodes.tree)]
        for table, values in zip(self.slots, nodes, strict=True):
            table[free] = values
        self._used[free] = True

"""Bounded nodes, and how urgent it is to expand them."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, Ints
from gossip_jax.kernels.tables import Nodes
from gossip_jax.operations.record import Array, Namespace


class Bounded(NamedTuple):
    nodes: Nodes
    x: np.ndarray  # (nodes, columns): the LP points
    satisfied: np.ndarray  # (nodes,)

    def take(self, index: np.ndarray) -> "Bounded":
        """A copy."""
        return Bounded(self.nodes.take(index), self.x[index], self.satisfied[index])

    def put(self, index: np.ndarray, part: "Bounded") -> None:
        """Overwrite the nodes at `index`."""
        for table, values in zip((*self.nodes, *self[1:]), (*part.nodes, *part[1:]), strict=True):
            table[index] = values


class Standing(NamedTuple):
    """How some trees stand. All are (trees,)."""

    weight: Floats
    lower: Floats
    upper: Floats
    ceiling: Floats  # nothing above it is kept
    spent: Ints  # nodes


def urgency(xp: Namespace, standing: Standing, tree: Array, bound: Array) -> Array:
    """Each node's weighted gap. A tree without a point comes first, with its lowest nodes ahead."""
    lower, upper = standing.lower[tree], standing.upper[tree]
    rise = (bound - lower) / (abs(lower) + 1e-9)
    rise = xp.where(rise < np.inf, rise, xp.where(rise > 0, 1e9, 0.0))
    pointless = 1e200 / (1 + standing.spent[tree]) / (1 + 1e3 * rise)
    gap = standing.weight[tree] * (upper - bound)
    return xp.where(upper < np.inf, xp.where(gap < 1e100, gap, 1e100), pointless)

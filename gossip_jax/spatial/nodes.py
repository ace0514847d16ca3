"""The nodes of many trees, as one set of arrays."""

import math
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import Array, Namespace
from gossip_jax.jit.layouts import ByteRows, FloatRows, Floats, Ints
from gossip_jax.tolerances import NARROWEST_BOX

UNSPLIT = -1  # as a node's column: bound the same box (again) instead of branching
NO_COLUMN = -2  # likewise: the box can be refined no further
_KINDS = np.int64, float, float, float, np.int8, float, np.int64, float, float, np.int64  # of their tables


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

    def contiguous(self) -> "Nodes":
        """The same, but a copy of any table that the CPU's loops could not read."""
        return Nodes(*map(np.ascontiguousarray, self, _KINDS))

    def blank(self, count: int) -> "Nodes":
        """Room for so many of their kind."""
        return Nodes(*(np.empty((count, *table.shape[1:]), table.dtype) for table in self))

    @property
    def tables(self) -> "NodeTables":
        """A view."""
        points = self.points.reshape(len(self.points), math.prod(self.points.shape[1:]))
        return NodeTables._make([*self[:5], points, *self[6:]])


class NodeTables(NamedTuple):
    """`Nodes` as the CPU's loops see them, with each one's points in one row."""

    tree: Ints
    bound: Floats
    lo: FloatRows
    hi: FloatRows
    basis: ByteRows
    points: FloatRows
    column: Ints
    value: Floats
    promise: FloatRows
    repeats: Ints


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


def is_narrow(xp: Namespace, lo: Array, hi: Array) -> Array:
    """Whether a range is a point, give or take rounding."""
    return hi - lo < NARROWEST_BOX * (xp.maximum(xp.abs(lo), xp.abs(hi)) + 1e-3)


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

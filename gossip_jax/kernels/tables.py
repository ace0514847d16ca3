"""The tables in which kernels find boxes and nodes. Each has a row for every lane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, FloatRows, Floats, Ints
from gossip_jax.operations import Array, Namespace
from gossip_jax.tolerances import NARROWEST_BOX

UNSPLIT = -1  # as a node's column: bound the same box (again) instead of branching
NO_COLUMN = -2  # likewise: the box can be refined no further
LEAST_SIZE = 1e-3  # the magnitude against which a range near zero is judged narrow
Allocator = Callable[[tuple[int, ...], Any], Any]  # like `np.empty`


class BoxTables(NamedTuple):
    lo: FloatRows  # (lanes, columns)
    hi: FloatRows


class Summaries(NamedTuple):
    """The few numbers of each node by which the host steers the search."""

    tree: Ints
    bound: Floats
    column: Ints
    value: Floats
    promise: FloatRows
    repeats: Ints


class Bodies(NamedTuple):
    """The long rows of each node, which may stay on a GPU."""

    lo: FloatRows
    hi: FloatRows
    basis: ByteRows
    points: FloatRows


class Nodes(NamedTuple):
    tree: Ints
    bound: Floats
    column: Ints  # where to branch
    value: Floats
    promise: FloatRows  # (nodes, 2): the unit of each child's expected gain, for pseudocosts
    repeats: Ints  # how often in a row this box was bounded with new tangents
    lo: FloatRows  # (nodes, columns)
    hi: FloatRows
    basis: ByteRows  # (nodes, columns + relaxed rows)
    points: FloatRows  # (nodes, TANGENT_POINTS times curved columns)

    @property
    def summaries(self) -> Summaries:
        return Summaries(self.tree, self.bound, self.column, self.value, self.promise, self.repeats)

    @property
    def bodies(self) -> Bodies:
        return Bodies(self.lo, self.hi, self.basis, self.points)

    def take(self, index: np.ndarray) -> "Nodes":
        """Return a copy on the host."""
        return Nodes(*(table.take(index, axis=0) for table in self))

    def blank(self, count: int, allocate: Allocator) -> "Nodes":
        """Return room for so many of their kind, with the bodies from `allocate`."""
        summaries = [np.empty((count, *table.shape[1:]), table.dtype) for table in self.summaries]
        bodies = [allocate((count, table.shape[1]), table.dtype) for table in self.bodies]
        return Nodes(*summaries, *bodies)


def is_narrow(xp: Namespace, lo: Array, hi: Array) -> Array:
    """Say whether a range is a point, give or take rounding."""
    return hi - lo < NARROWEST_BOX * (xp.maximum(xp.abs(lo), xp.abs(hi)) + LEAST_SIZE)

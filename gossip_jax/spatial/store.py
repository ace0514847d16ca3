"""The open nodes of a batch of trees, in slots that are reused once freed."""

from typing import NamedTuple

import numpy as np

from gossip_jax.jit import portable
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, Floats, Ints, pinned, whole
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.branching.history import Lessons
from gossip_jax.spatial.nodes import UNSPLIT, Nodes, NodeTables


class Slots(NamedTuple):
    """What a loop over the open nodes needs."""

    tree: Ints
    bound: Floats
    used: Bytes
    top: int  # no slot from here on is used


class Widths(NamedTuple):
    columns: int
    basis: int
    points: int


@kernel
def _copy(widths: Widths, source: NodeTables, k: int, target: NodeTables, place: int) -> None:
    n, b, p = widths
    target.tree[place], target.bound[place] = source.tree[k], source.bound[k]
    target.lo[place][:n], target.hi[place][:n] = source.lo[k][:n], source.hi[k][:n]
    target.basis[place][:b], target.points[place][:p] = source.basis[k][:b], source.points[k][:p]
    target.column[place], target.value[place] = source.column[k], source.value[k]
    target.promise[place, 0], target.promise[place, 1] = source.promise[k, 0], source.promise[k, 1]
    target.repeats[place] = source.repeats[k]


@kernel
def _add(widths: Widths, new: NodeTables, chosen: Bytes, count: int, nodes: NodeTables, used: Bytes) -> int:
    """Into the first free slots. Returns the one after the last that it took."""
    slot = 0
    for k in range(count):
        if chosen[k]:
            while used[slot]:
                slot += 1
            _copy(widths, new, k, nodes, slot)
            used[slot], slot = True, slot + 1
    return slot


@kernel
def split(
    widths: Widths, integer: Bytes, nodes: NodeTables, slot: int, new: NodeTables, out: Lessons, first: int
) -> int:
    """Write a node's children from `first` on, and count them."""
    j, value = nodes.column[slot], nodes.value[slot]
    for side in range(1 + (j != UNSPLIT)):
        child = first + side
        _copy(widths, nodes, slot, new, child)
        if (j >= 0) & (side == 0):
            new.hi[child, j] = value
        elif j >= 0:
            new.lo[child, j] = value + integer[j]
        out.tree[child], out.column[child], out.side[child] = nodes.tree[slot], j, side
        out.promise[child], out.gain[child] = nodes.promise[slot, side], nodes.bound[slot]
    return 1 + (j != UNSPLIT)


@kernel
def _split_each(
    widths: Widths,
    integer: Bytes,
    nodes: NodeTables,
    parents: Ints,
    count: int,
    new: NodeTables,
    out: Lessons,
) -> None:
    child = 0
    for k in range(count):
        child += split(widths, integer, nodes, parents[k], new, out, child)


@kernel
def _lower(slots: Slots, least: Floats) -> None:
    for slot in range(slots.top):
        if slots.used[slot]:
            least[slots.tree[slot]] = xp.minimum(slots.bound[slot], least[slots.tree[slot]])


class Store:
    def __init__(self, first: Nodes) -> None:
        """Holds a copy of `first`, in which a table of one row stands for all."""
        count = len(first.tree)
        self.slots, self._used, self._top = first.blank(2 * count), np.zeros(2 * count, bool), 0
        self._tables = pinned(self.slots.tables)
        self.widths = pinned(Widths(first.lo.shape[1], first.basis.shape[1], self._tables.points.shape[1]))
        self.node_bytes = sum(table[:1].nbytes for table in self.slots)
        self.add(first, np.ones(count, bool))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._used[: self._top]))

    @property
    def open(self) -> np.ndarray:
        return self._used[: self._top].nonzero()[0]

    @property
    def view(self) -> Slots:
        return Slots(self.slots.tree, self.slots.bound, self._used, self._top)

    def lower(self, least: np.ndarray) -> np.ndarray:
        """Lower each tree's entry in `least` to its lowest node's bound."""
        portable.run(_lower, self._top, self.view, least)
        return least

    def remove(self, slots: np.ndarray) -> None:
        self._used[slots] = False

    def add(self, nodes: Nodes, chosen: np.ndarray) -> None:
        """`chosen` is a mask."""
        if (needed := len(self) + int(np.count_nonzero(chosen))) > len(self._used):
            old, size = self.view, max(needed, 3 * len(self._used) // 2)
            self.slots, before, self._used = self.slots.blank(size), self.slots, np.zeros(size, bool)
            for table, values in zip((*self.slots, self._used), (*before, old.used), strict=True):
                table[: old.top] = values[: old.top]
            self._tables = pinned(self.slots.tables)
        count, mine = len(chosen), (self._tables, self._used)
        end = portable.run(_add, 8 * count, self.widths, nodes.tables, chosen, count, *mine)
        self._top = max(self._top, end)

    def children(self, parents: np.ndarray, integer: np.ndarray, room: int = 0) -> tuple[Nodes, Lessons, int]:
        """Both halves of each split parent, and each unsplit one as it is; and their number.

        The tables have at least `room` rows. In place of its gain, a lesson has the parent's bound.
        """
        count = len(parents) + int(np.count_nonzero(self.slots.column[parents] != UNSPLIT))
        room = max(room, count)
        new, made = self.slots.blank(room), Lessons(*np.empty((3, room), np.int64), *np.empty((2, room)))
        given = self.widths, integer, self._tables, whole(parents), len(parents)
        portable.run(_split_each, 8 * count, *given, new.tables, made)
        return new, made, count

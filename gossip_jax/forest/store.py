"""The open nodes of a batch of trees, in slots that are reused once freed.

The host deals the slots out. The nodes' bodies are copied and split wherever their round runs.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, kernel, pinned, portable, xp
from gossip_jax.forest.pseudocosts import Branchings
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import UNSPLIT, Allocator, Bodies, Nodes, Summaries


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


class Splits(NamedTuple):
    """How each child comes from its parent."""

    parent: Ints
    column: Ints
    side: Ints
    value: Floats


@kernel
def _copy_summary(source: Summaries, k: int, target: Summaries, place: int) -> None:
    target.tree[place] = source.tree[k]
    target.bound[place] = source.bound[k]
    target.column[place] = source.column[k]
    target.value[place] = source.value[k]
    target.promise[place, 0], target.promise[place, 1] = source.promise[k, 0], source.promise[k, 1]
    target.repeats[place] = source.repeats[k]


@kernel
def _copy_body(widths: Widths, source: Bodies, k: int, target: Bodies, place: int) -> None:
    n = widths.columns
    target.lo[place][:n], target.hi[place][:n] = source.lo[k][:n], source.hi[k][:n]
    target.basis[place][: widths.basis] = source.basis[k][: widths.basis]
    target.points[place][: widths.points] = source.points[k][: widths.points]


@kernel
def _copy_bodies(
    widths: Widths, source: Bodies, old: Ints, target: Bodies, new: Ints, first: int, last: int
) -> int:
    for k in range(first, last):
        _copy_body(widths, source, old[k], target, new[k])
    return 0


@kernel
def _place(new: Summaries, chosen: Ints, count: int, nodes: Summaries, used: Bytes, slots: Ints) -> None:
    """Put the chosen nodes in the first free slots."""
    slot = 0
    for k in range(count):
        while used[slot]:
            slot += 1
        _copy_summary(new, chosen[k], nodes, slot)
        used[slot] = True
        slots[k] = slot


@kernel
def _split_bodies(
    widths: Widths, integer: Bytes, nodes: Bodies, splits: Splits, new: Bodies, first: int, last: int
) -> int:
    for child in range(first, last):
        _copy_body(widths, nodes, splits.parent[child], new, child)
        j = splits.column[child]
        if (j >= 0) & (splits.side[child] == 0):
            new.hi[child, j] = splits.value[child]
        elif j >= 0:
            new.lo[child, j] = splits.value[child] + integer[j]
    return 0


@kernel
def _lower(slots: Slots, least: Floats) -> None:
    for slot in range(slots.top):
        if slots.used[slot]:
            least[slots.tree[slot]] = xp.minimum(slots.bound[slot], least[slots.tree[slot]])


def roots(bound: np.ndarray, lo: np.ndarray, hi: np.ndarray, basis: np.ndarray, points: np.ndarray) -> Nodes:
    """Return the first node of each tree, for a new `Store`."""
    trees = len(bound)
    return Nodes(
        tree=np.arange(trees),
        bound=bound,
        column=np.full(trees, UNSPLIT),
        value=np.zeros(trees),
        promise=np.zeros((1, 2)),
        repeats=np.zeros(trees, int),
        lo=lo,
        hi=hi,
        basis=basis[None],
        points=points,
    )


class Store:
    def __init__(self, first: Nodes, kernels: Kernels, on_host: bool) -> None:
        """Hold a copy of `first`, in which a table of one row stands for all.

        A store whose nodes NumPy bounds stays `on_host`.
        """
        count = len(first.tree)
        self._widths = pinned(Widths(first.lo.shape[1], first.basis.shape[1], first.points.shape[1]))
        self.node_bytes = sum(table[:1].nbytes for table in first)
        self._kernels = kernels
        self._on_host = on_host
        self._top = 0
        self._make_room(first, 2 * count)
        self._insert(first, np.arange(count), step=0)  # many a search ends after a few narrow steps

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

    def add(self, nodes: Nodes, chosen: np.ndarray) -> np.ndarray:
        """Add the nodes that the mask `chosen` marks, and return their slots."""
        return self._insert(nodes, chosen.nonzero()[0], step=len(chosen))

    def _insert(self, nodes: Nodes, rows: np.ndarray, step: int) -> np.ndarray:
        if not len(rows):
            return rows
        if (needed := len(self) + len(rows)) > len(self._used):
            self._grow(max(needed, 3 * len(self._used) // 2), step)
        slots = np.empty(len(rows), np.int64)
        portable.run(
            _place, 4 * len(rows), nodes.summaries, rows, len(rows), self._summaries, self._used, slots
        )
        self._top = max(self._top, int(slots[-1]) + 1)
        self._arrange(
            _copy_bodies, len(rows), self._widths, nodes.bodies, rows, self._bodies, slots, step=step
        )
        return slots

    def children(self, parents: np.ndarray) -> tuple[Nodes, Branchings]:
        """Return both halves of each split parent, and each unsplit one as it is."""
        parent = np.repeat(parents, np.where(self.slots.column[parents] == UNSPLIT, 1, 2))
        count = len(parent)
        side = np.append(0, parent[1:] == parent[:-1])
        summaries = (table.take(parent, axis=0) for table in self._summaries)
        new = Nodes(*summaries, *(self._allocator((count, t.shape[1]), t.dtype) for t in self._bodies))
        made = Branchings(new.column.copy(), side, self.slots.promise[parent, side], new.bound.copy())
        splits = Splits(parent, made.column, side, new.value)
        integer = self._kernels.structure.integer
        self._arrange(
            _split_bodies, count, self._widths, integer, self._bodies, splits, new.bodies, step=count
        )
        return new, made

    @property
    def _allocator(self) -> Allocator:
        return np.empty if self._on_host else self._kernels.table

    def _arrange(self, function: object, count: int, *arguments: object, step: int) -> None:
        self._kernels.arrange(function, count, *arguments, step=0 if self._on_host else step)

    def _make_room(self, kind: Nodes, size: int) -> None:
        self.slots = kind.blank(size, self._allocator)
        self._used = np.zeros(size, bool)
        self._summaries = pinned(self.slots.summaries)
        self._bodies = pinned(self.slots.bodies)

    def _grow(self, size: int, step: int) -> None:
        old, used, slots = self.slots, self._used, self.open
        self._make_room(old, size)
        for table, values in zip((*self._summaries, self._used), (*old.summaries, used), strict=True):
            table[: self._top] = values[: self._top]
        self._arrange(
            _copy_bodies, len(slots), self._widths, old.bodies, slots, self._bodies, slots, step=step
        )

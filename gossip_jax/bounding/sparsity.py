"""One sparsity pattern for a whole batch of matrices, whose values are (entries, lanes)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.bounding.operations.record import Array, Namespace

_BLOCK_PRICE = 150  # a further block must save this many padded items: each one lengthens compilation
_MOST_BLOCKS = 6


def take(xp: Namespace, array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range."""
    if xp is np:
        return array[index]
    return xp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def side_by_side(xp: Namespace, reduce: Callable[[Namespace, Array], Array], *tables: Array) -> list[Array]:
    """One reduction for several tables (items, lanes), in a single pass over the items."""
    if xp is np:
        return [reduce(np, table) for table in tables]
    return xp.split(reduce(xp, xp.concatenate(tables, axis=1)), len(tables), axis=1)


class Block(NamedTuple):
    """Bins of similar length side by side, padded to one width."""

    items: np.ndarray  # (width, bins); padding repeats a bin's last item
    real: np.ndarray  # (width, bins)


class Segments:
    """Reduces items into the bins given by `owner`, lane by lane, with gathers alone."""

    def __init__(self, owner: np.ndarray, bins: int) -> None:
        self.owner = np.asarray(owner, dtype=np.int32)
        self.bins = bins
        self.order = np.argsort(self.owner, kind="stable").astype(np.int32)
        self.counts = np.bincount(self.owner, minlength=bins)
        self.starts = np.concatenate([[0], np.cumsum(self.counts)]).astype(np.int32)

    @cached_property
    def _summation(self) -> scipy.sparse.csr_array:
        shape = (self.bins, len(self.owner))
        return scipy.sparse.csr_array((np.ones(shape[1]), self.order, self.starts), shape=shape)

    @cached_property
    def _widths(self) -> np.ndarray:
        """Block widths, added greedily while they save enough padding."""
        lengths, bins = np.unique(np.maximum(self.counts, 1), return_counts=True)

        def padded(widths: np.ndarray) -> int:
            return int(widths[np.searchsorted(widths, lengths)] @ bins)

        widths = lengths[-1:]
        while len(widths) < min(_MOST_BLOCKS, len(lengths)):
            best = min((np.union1d(widths, length) for length in lengths), key=padded)
            if padded(widths) - padded(best) < _BLOCK_PRICE:
                break
            widths = best
        return widths

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, which = [], np.searchsorted(self._widths, self.counts)
        for k, width in enumerate(self._widths):
            bins, offsets = np.flatnonzero(which == k), np.arange(width)[:, None]
            places = np.maximum(self.starts[bins] + np.minimum(offsets, self.counts[bins] - 1), 0)
            blocks.append(Block(self.order[places], offsets < self.counts[bins]))
        return blocks

    @cached_property
    def _place(self) -> np.ndarray:
        return np.argsort(np.argsort(np.searchsorted(self._widths, self.counts), kind="stable")).astype(
            np.int32
        )

    def _spread(self, xp: Namespace, items: Array, padding: float) -> list[Array]:
        """The items laid out like `blocks`."""
        lanes = (...,) + (None,) * (items.ndim - 1)
        return [xp.where(block.real[lanes], take(xp, items, block.items), padding) for block in self.blocks]

    def _collect(self, xp: Namespace, parts: list[Array]) -> Array:
        """One result per bin, from the results of the blocks."""
        return parts[0] if len(parts) == 1 else take(xp, xp.concatenate(parts), self._place)

    def _reduce(self, xp: Namespace, reduction: Callable, items: Array, neutral: float) -> Array:
        if not len(self.owner):
            return xp.full((self.bins, *items.shape[1:]), neutral)
        return self._collect(xp, [reduction(part, axis=0) for part in self._spread(xp, items, neutral)])

    def sum(self, xp: Namespace, items: Array) -> Array:
        return self._summation @ items if xp is np else self._reduce(xp, xp.sum, items, 0.0)

    def max(self, xp: Namespace, items: Array) -> Array:
        """The items must not be NaN. An empty bin gives -inf."""
        return self._reduce(xp, xp.max, items, -np.inf)


class Pattern:
    """The positions of a matrix's entries, sorted by row."""

    def __init__(self, row: np.ndarray, col: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.by_row = Segments(row, shape[0])
        self.by_col = Segments(col, shape[1])
        self.row, self.col = self.by_row.owner, self.by_col.owner

    @property
    def entries(self) -> int:
        return len(self.row)

    def matrix(self, values: np.ndarray) -> scipy.sparse.csr_array:
        """One lane's matrix."""
        return scipy.sparse.csr_array((values, (self.row, self.col)), self.shape)

    def times(self, xp: Namespace, values: Array) -> Callable[[Array], Array]:
        """The map from x to A x."""
        return lambda x: self.by_row.sum(xp, values * take(xp, x, self.col))

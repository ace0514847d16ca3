"""Sparsity patterns as data, padded to a few sizes, so that one compiled kernel serves many structures.

Padding is all zeros, which changes no answer: columns fixed at 0, empty rows held to 0, and entries of 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.native import at, loop, put
from gossip_jax.bounding.operations.record import Array, Namespace
from gossip_jax.bounding.sparsity import Pattern, Segments


def _rounded_up(size: int, steps: int) -> int:
    """To a multiple of 8, and to one of so many `steps` between two powers of two."""
    unit = max(8, 2 ** (max(int(size), 1).bit_length() - 1) // steps)
    return unit * max(1, -(-int(size) // unit))


class Capacity(NamedTuple):
    columns: int
    rows: int
    entries: int

    @staticmethod
    def of(pattern: Pattern) -> "Capacity":
        rows, columns = pattern.shape
        return Capacity(_rounded_up(columns, 16), _rounded_up(rows, 8), _rounded_up(pattern.entries, 4))

    def holds(self, other: "Capacity") -> bool:
        return all(mine >= theirs for mine, theirs in zip(self, other, strict=True))


def padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([array, np.zeros(size - len(array), array.dtype)])


class ListedSegments(NamedTuple):
    """`Segments` for one lane, as loops over the items that are not padding."""

    owner: Array  # (items,)
    order: Array  # (items,)
    starts: Array  # (bins + 1,)

    @staticmethod
    def of(segments: Segments, items: int, bins: int) -> "ListedSegments":
        starts = np.pad(segments.starts, (0, bins - segments.bins), "edge")
        return ListedSegments(padded(segments.owner, items), padded(segments.order, items), starts)

    @property
    def counts(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    def _reduce(self, combine: Callable[[Array, Array], Array], items: Array, neutral: float) -> Array:
        def visit(k: Array, totals: Array) -> Array:
            place = at(self.owner, k)
            return put(totals, place, combine(at(totals, place), at(items, k)))

        return loop(0, self.starts[-1], visit, jnp.full((len(self.starts) - 1, *items.shape[1:]), neutral))

    def sum(self, xp: Namespace, items: Array) -> Array:
        return self._reduce(jnp.add, items, 0.0)

    def max(self, xp: Namespace, items: Array) -> Array:
        return self._reduce(lambda most, item: jnp.where(item > most, item, most), items, -np.inf)


class ListedPattern(NamedTuple):
    """A `Pattern` whose arrays can be traced."""

    by_row: ListedSegments
    by_col: ListedSegments

    @staticmethod
    def of(pattern: Pattern, capacity: Capacity) -> "ListedPattern":
        by_row = ListedSegments.of(pattern.by_row, capacity.entries, capacity.rows)
        return ListedPattern(by_row, ListedSegments.of(pattern.by_col, capacity.entries, capacity.columns))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.by_row.starts) - 1, len(self.by_col.starts) - 1

    @property
    def row(self) -> Array:
        return self.by_row.owner

    @property
    def col(self) -> Array:
        return self.by_col.owner

    @property
    def entries(self) -> int:
        return len(self.row)

"""One sparsity pattern for a whole batch of matrices, whose values are (entries, lanes)."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import scipy.sparse


def indices(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Flatten any number of index arrays, or none, into one."""
    return np.concatenate([np.zeros(0, int), *parts], axis=None)


class Segments:
    """Items sorted into the bins that `owner` (items,) gives, for reductions lane by lane."""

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

    def sum(self, items: np.ndarray) -> np.ndarray:
        return self._summation @ items

    def max(self, items: np.ndarray) -> np.ndarray:
        """Return each bin's greatest item, or -inf if it has none. No item may be NaN."""
        found = np.full((self.bins, *items.shape[1:]), -np.inf)
        filled = self.counts > 0
        found[filled] = np.maximum.reduceat(items[self.order], self.starts[:-1][filled])
        return found

    def items_of(self, bins: np.ndarray) -> np.ndarray:
        """Return the numbers of the items in these bins, bin after bin."""
        counts = self.counts[bins]
        shifts = np.repeat(self.starts[bins + 1] - np.cumsum(counts), counts)
        return self.order[shifts + np.arange(len(shifts))]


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
        """Return the matrix of one lane's values."""
        return scipy.sparse.csr_array((values, (self.row, self.col)), self.shape)

    def times(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from x to A x."""
        return lambda x: self.by_row.sum(values * x[self.col])

"""Symmetric saddle-point systems of one sparsity pattern, factorised as L D L' in a fixed order.

There is no pivoting, so the diagonal must be regularised (Vanderbei, 1995). The signs in D give the inertia.
"""

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, Record, kernel, whole, xp
from gossip_jax.nlp.elimination import Elimination


class Saddle(Record):
    """A matrix and its factors. All but `place` and `position` number the unknowns in elimination order."""

    size: int
    entries: int
    halt: Bytes
    position: Ints  # (size,)
    place: Ints  # of each given entry in `matrix`
    starts: Ints  # (size + 1,): of each row of L, in the next two
    col: Ints
    stored: Ints  # the same entry's place in `factor`
    column_starts: Ints  # (size + 1,): in the next two
    row: Ints
    factor: Floats
    matrix: Floats  # in the pattern of L's rows, and then the diagonal
    pivots: Floats  # (size,)
    work: Floats  # (size,): zeros between uses
    x: Floats

    def __init__(self, row: np.ndarray, col: np.ndarray, order: Elimination, halt: np.ndarray) -> None:
        """Make room for entries at (row, col) and their mirror images. The diagonal's are last in `place`."""
        self.size = size = len(order.position)
        self.position = order.position
        self.halt = halt
        places = np.sort(order.row * size + order.col)
        self.entries = len(places)
        rows, self.col = np.divmod(places, size)
        by_column = np.argsort(self.col, kind="stable")
        self.row = rows[by_column]
        self.starts = whole(np.searchsorted(rows, np.arange(size + 1)))
        self.column_starts = whole(np.searchsorted(self.col[by_column], np.arange(size + 1)))
        self.stored = np.empty(self.entries, np.int64)
        self.stored[by_column] = np.arange(self.entries)
        i, j = (order.position[np.append(ends, np.arange(size))] for ends in (row, col))
        below = np.searchsorted(places, np.maximum(i, j) * size + np.minimum(i, j))
        self.place = whole(np.where(i == j, len(places) + i, below))
        self.factor = np.zeros(self.entries)
        self.matrix = np.zeros(self.entries + size)
        self.pivots, self.work, self.x = np.zeros((3, size))


@kernel
def factorise(s: Saddle) -> int:
    """Factorise row by row. Return the number of negative eigenvalues, or -1 on failure."""
    negative = 0
    work = s.work
    for k in range(s.size):
        pivot = s.matrix[s.entries + k]
        for e in range(s.starts[k], s.starts[k + 1]):
            work[s.col[e]] = s.matrix[e]
        for e in range(s.starts[k], s.starts[k + 1]):
            j = s.col[e]
            value = work[j]
            work[j] = 0.0
            for p in range(s.column_starts[j], s.stored[e]):
                work[s.row[p]] -= s.factor[p] * value
            s.factor[s.stored[e]] = value / s.pivots[j]
            pivot -= s.factor[s.stored[e]] * value
        if (pivot == 0) | (not abs(pivot) < np.inf) | (s.halt[0] != 0):
            return -1
        s.pivots[k] = pivot
        negative += xp.where(pivot < 0, 1, 0)
    return negative


@kernel
def _correct(s: Saddle) -> None:
    """Solve for `work`, which is used up, and add that to `x`."""
    work = s.work
    for j in range(s.size):
        for p in range(s.column_starts[j], s.column_starts[j + 1]):
            work[s.row[p]] -= s.factor[p] * work[j]
    for j in range(s.size - 1, -1, -1):
        value = work[j] / s.pivots[j]
        for p in range(s.column_starts[j], s.column_starts[j + 1]):
            value -= s.factor[p] * work[s.row[p]]
        work[j] = value
        s.x[j] += value
    work[: s.size] = 0


@kernel
def solve(s: Saddle, right: Floats, solution: Floats) -> bool:
    """Solve with one round of iterative refinement. Return whether the solution is finite."""
    s.x[: s.size] = 0
    for turn in range(2):
        for k in range(s.size):
            s.work[s.position[k]] = right[k]
        if turn > 0:  # take off what the first solution accounts for
            for k in range(s.size):
                s.work[k] -= s.matrix[s.entries + k] * s.x[k]
                for e in range(s.starts[k], s.starts[k + 1]):
                    s.work[k] -= s.matrix[e] * s.x[s.col[e]]
                    s.work[s.col[e]] -= s.matrix[e] * s.x[k]
        _correct(s)
    finite = True
    for k in range(s.size):
        solution[k] = s.x[s.position[k]]
        finite &= abs(solution[k]) < np.inf
    return finite

"""Symmetric saddle-point systems of one sparsity pattern, factorised as L D L' in a fixed order.

There is no pivoting, so the diagonal must be regularised (Vanderbei, 1995). The signs in D give the inertia.
"""

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, Record, floats, kernel, whole
from gossip_jax.nlp.elimination import Elimination


class Saddle(Record):
    """All but `place` and `position` number the unknowns by their turns."""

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
        """Entries lie at (row, col) and at the mirror images. The diagonal's follow them in `place`."""
        self.size = size = len(order.position)
        self.position, self.halt, turns = order.position, halt, np.arange(size + 1)
        places = np.sort(order.row * size + order.col)
        rows, self.col = np.divmod(places, size)
        by_column, self.entries = np.argsort(self.col, kind="stable"), len(places)
        self.starts, self.row, self.stored = (
            whole(np.searchsorted(rows, turns)),
            rows[by_column],
            whole(by_column.copy()),
        )
        self.stored[by_column] = np.arange(len(places))
        self.column_starts = whole(np.searchsorted(self.col[by_column], turns))
        i, j = (order.position[np.append(ends, turns[:-1])] for ends in (row, col))
        below = np.searchsorted(places, np.maximum(i, j) * size + np.minimum(i, j))
        self.place = whole(np.where(i == j, len(places) + i, below))
        self.factor, self.matrix = floats(len(places), len(places) + size)
        self.pivots, self.work, self.x = floats(size, size, size)


@kernel
def factorise(s: Saddle) -> int:
    """Row by row. Returns the number of negative eigenvalues, or -1 if it failed."""
    negative, work = 0, s.work
    for k in range(s.size):
        pivot = s.matrix[s.entries + k]
        for e in range(s.starts[k], s.starts[k + 1]):
            work[s.col[e]] = s.matrix[e]
        for e in range(s.starts[k], s.starts[k + 1]):
            j = s.col[e]
            value, work[j] = work[j], 0.0
            for p in range(s.column_starts[j], s.stored[e]):
                work[s.row[p]] -= s.factor[p] * value
            s.factor[s.stored[e]] = value / s.pivots[j]
            pivot -= s.factor[s.stored[e]] * value
        if (pivot == 0) | (not abs(pivot) < np.inf) | (s.halt[0] != 0):
            return -1
        s.pivots[k], negative = pivot, negative + (pivot < 0)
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
    """With one round of refinement. Returns whether the solution is finite."""
    s.x[: s.size] = 0
    for turn in range(2):
        for k in range(s.size):
            s.work[s.position[k]] = right[k]
        for k in range(s.size * turn):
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

"""Pseudocosts: what branching on each column has gained so far, for each unit that it promised."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel, pinned, portable, xp
from gossip_jax.operations.record import Array, Namespace

_PRIOR = 0.02  # of the mean promise: the history with which each column starts


class Lessons(NamedTuple):
    """How each of some children came about, and what it gained over its parent. All are (children,)."""

    tree: Ints
    column: Ints
    side: Ints
    promise: Floats
    gain: Floats


def gain(xp: Namespace, before: Array, after: Array) -> Array:
    """From a parent's bound to its child's, which the caller holds under the ceiling."""
    return xp.minimum(after, before + xp.abs(before)) - before


class _Sums(NamedTuple):
    """Each has a row for either child of a spatial branch, and then of a fractional one."""

    gains: FloatRows
    promises: FloatRows
    rates: FloatRows


@kernel
def _learn(sums: _Sums, columns: int, lessons: Lessons, count: int) -> None:
    for k in range(count):
        if (lessons.column[k] >= 0) & (abs(lessons.gain[k]) < np.inf):
            row = lessons.side[k] + xp.where(lessons.promise[k] < 0, 2, 0)
            sums.gains[row, lessons.column[k]] += lessons.gain[k]
            sums.promises[row, lessons.column[k]] += abs(lessons.promise[k])
    for first in range(0, 4, 2):
        gained, promised, seen = 0.0, 0.0, 0
        for row in range(first, first + 2):
            for j in range(columns):
                gained, promised = gained + sums.gains[row, j], promised + sums.promises[row, j]
                seen += xp.where(sums.promises[row, j] > 0, 1, 0)
        if (gained != 0) & (seen > 0):  # a column with little history is given the average
            prior = _PRIOR * promised / seen
            for row in range(first, first + 2):
                for j in range(columns):
                    total = sums.gains[row, j] + 2 * prior * gained / promised
                    sums.rates[row, j] = total / (sums.promises[row, j] + prior)


class History:
    def __init__(self, columns: int) -> None:
        self.rates = np.ones((2, 2, columns))  # by kind (spatial, fractional) and child
        self._sums = pinned(_Sums._make([*np.zeros((2, 4, columns)), self.rates.reshape(4, columns)]))

    def learn(self, lessons: Lessons) -> None:
        columns, count = self.rates.shape[2], len(lessons.tree)
        portable.run(_learn, count + 8 * columns, self._sums, columns, lessons, count)

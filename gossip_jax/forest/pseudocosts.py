"""Pseudocosts: what branching on each column has gained so far, for each unit that it promised."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel, pinned, portable, xp
from gossip_jax.kernels.branching import PseudocostWeights
from gossip_jax.lifted import Structure

_PRIOR = 0.02  # of the mean promise: the history with which each column starts
_COVER = 8.0  # preference for a smallest set of columns whose narrowing makes every product exact
_DAMPING = 0.375  # exponent on a spatial branch's product score, whose history is the noisier
_UNDERFLOW = 1e-300  # a smaller gain is only the pad of a bound of zero, and must not set the scale of rates
_LEAST_RATE = 1e-3  # of the mean, so that a child that gains nothing does not hide its sibling's gain


class Branchings(NamedTuple):
    """How each of some children came about. All are (children,)."""

    column: Ints
    side: Ints
    promise: Floats  # negative for a branch on a fractional integer
    parent_bound: Floats


class _Sums(NamedTuple):
    """Each has a row for either child of a spatial branch, and then for those of a fractional one."""

    gains: FloatRows
    promises: FloatRows
    rates: FloatRows


@kernel
def _learn(sums: _Sums, columns: int, made: Branchings, gain: Floats, count: int) -> None:
    for k in range(count):
        if (made.column[k] >= 0) & (abs(gain[k]) < np.inf):
            row = made.side[k] + xp.where(made.promise[k] < 0, 2, 0)
            sums.gains[row, made.column[k]] += gain[k]
            sums.promises[row, made.column[k]] += abs(made.promise[k])
    for first in range(0, 4, 2):
        gained = 0.0
        promised = 0.0
        seen = 0
        for row in range(first, first + 2):
            for j in range(columns):
                gained += sums.gains[row, j]
                promised += sums.promises[row, j]
                seen += xp.where(sums.promises[row, j] > 0, 1, 0)
        if (gained != 0) & (seen > 0):  # a column with little history is given the average
            prior = _PRIOR * promised / seen
            for row in range(first, first + 2):
                for j in range(columns):
                    total = sums.gains[row, j] + 2 * prior * gained / promised
                    sums.rates[row, j] = total / (sums.promises[row, j] + prior)


class Pseudocosts:
    """Learns over all trees of one structure, so a forest of similar scenarios soon branches well."""

    def __init__(self, structure: Structure) -> None:
        self._columns = structure.columns
        shape = 4, structure.columns
        self._sums = pinned(_Sums(np.zeros(shape), np.zeros(shape), np.ones(shape)))
        self._preference = np.where(structure.cover, _COVER, 1.0)

    def learn(self, made: Branchings, bound: np.ndarray) -> None:
        """Take the children's bounds, held under their ceilings. A gain counts up to the parent's size."""
        gain = np.minimum(bound, made.parent_bound + np.abs(made.parent_bound)) - made.parent_bound
        gain[gain < _UNDERFLOW] = 0.0
        portable.run(_learn, len(gain) + 8 * self._columns, self._sums, self._columns, made, gain, len(gain))

    @property
    def fractional_rates(self) -> np.ndarray:
        """Return the gain (2, columns) for each unit by which an integer is moved down, and up."""
        return self._sums.rates[2:]

    @property
    def weights(self) -> PseudocostWeights:
        spatial, fractional = self._sums.rates.reshape(2, 2, self._columns)
        fractional = fractional + _LEAST_RATE * fractional.sum() / fractional.size
        return PseudocostWeights(
            (spatial[0] * spatial[1]) ** _DAMPING * self._preference, fractional[0] * fractional[1]
        )

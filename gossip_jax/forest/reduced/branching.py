"""Which free column to split: the one whose range causes most of the linearisation errors that matter."""

import numpy as np

from gossip_jax.engine.circuit import Circuit, Free, Nonlinear
from gossip_jax.kernels.branching import split_value
from gossip_jax.kernels.tables import NO_COLUMN
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import greatest
from gossip_jax.tolerances import INTEGRALITY, NARROWEST_BOX

_BLAMELESS = 1e-3  # the score of a column that causes no error, so that every range shrinks in the end
_INTEGER = 1e3  # preference for a fractional integer
_LEAST_SIZE = 1e-3  # of a range's ends, as far as its splitting goes, so that ranges around zero end too


def shares(xp: Namespace, table: Array) -> Array:
    """Return magnitudes (..., items, lanes) that add up to 1 over the items, or else are all zero."""
    sizes = xp.abs(table)
    return greatest(xp, sizes / sizes.sum(axis=-2, keepdims=True), 0.0)


class Errors:
    """Traces the terms' symbols back to some `free` columns, through the affine forms of their operands."""

    def __init__(self, circuit: Circuit, free: np.ndarray) -> None:
        of_column = np.zeros(len(circuit.slots), int)
        pairs: set[tuple[int, int]] = set()
        for step in circuit.steps:
            if isinstance(step, Free):
                of_column[step.out] = step.symbols
            elif isinstance(step, Nonlinear) and step.symbols[0] > 0:
                pairs.update(zip(step.symbols.repeat(step.op.arity), step.reads[1:], strict=True))
        self.symbol_of = of_column  # (columns,): for the free ones
        self.of_free = of_column[free]
        of_operands, operands = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
        self._operands = circuit.slots[operands]
        self.of_terms, self._term = np.unique(of_operands, return_inverse=True)

    def blamed(self, xp: Namespace, table: Array, prices: Array) -> Array:
        """Share out a price for each term (terms, lanes) among the free columns."""
        return (prices[self._term, None] * shares(xp, table[self._operands[:, None], self.of_free])).sum(
            axis=0
        )


def splittable(box: Interval) -> np.ndarray:
    size = np.maximum(np.maximum(np.abs(box.lo), np.abs(box.hi)), _LEAST_SIZE)
    return box.hi - box.lo > NARROWEST_BOX * size


def choose(
    blamed: np.ndarray, box: Interval, x: np.ndarray, whole: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve a range, or part a fractional integer at `x`. Return its place, or NO_COLUMN, and the value.

    Arrays are (lanes, free columns), and `unit` holds the widths at the root.
    """
    allowed = splittable(box)
    share = np.fmin((box.hi - box.lo) / unit, 1.0)
    fraction = np.where(whole & (np.abs(x - x.round()) > INTEGRALITY), np.abs(x - x.round()), 0.0)
    score = np.where(allowed, (blamed + _BLAMELESS * share) * np.sqrt(share) + _INTEGER * fraction, -1.0)
    at = np.arange(len(score)), score.argmax(axis=1)
    value = split_value(np, x[at], box.lo[at], box.hi[at], fraction[at] == 0, whole[at[1]])
    return np.where(allowed[at], at[1], NO_COLUMN), value

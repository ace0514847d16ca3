"""The grouped tape: a function as sparse linear maps and elementary terms over numbered columns.

Tables of numbers have a leading axis of length `scenarios`, or 1 when all scenarios share them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.operations import Array, Operation


class Affine(NamedTuple):
    """Rows `values @ columns + constant` in CSR form, with one sparsity pattern for all scenarios."""

    indptr: np.ndarray  # (rows + 1,)
    indices: np.ndarray  # (entries,), no column twice in a row
    values: Array  # (scenarios or 1, entries); a group's rows have `model.numbers.Numbers` instead
    constant: np.ndarray  # (scenarios or 1, rows)

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1


def row_of_entry(affine: Affine) -> np.ndarray:
    return np.repeat(np.arange(affine.rows), np.diff(affine.indptr))


class Sums(NamedTuple):
    """Columns defined as affine functions of earlier columns."""

    out: np.ndarray  # (rows,)
    affine: Affine


class Terms(NamedTuple):
    """Columns defined by one operation: `out[k] = op(*args[:, k])`."""

    op: Operation
    out: np.ndarray  # (terms,)
    args: np.ndarray  # (arity, terms)
    param: np.ndarray  # (parameters, terms): constants of the operation, such as exponents


class Loop(NamedTuple):
    """Steps that run `times` times. Only the tapes of `gj.relax` have loops.

    Each turn has `stride` columns, and so has one before the first, from column `first` on. The steps are
    those of the first turn. They read what the turn before has carried over, and columns before `first`.
    """

    steps: tuple[Sums | Terms, ...]
    times: int
    first: int
    stride: int
    carried: np.ndarray  # the first turn's columns that the next turn reads
    stacked: np.ndarray  # those that are read after the loop, from every turn
    series: np.ndarray  # those that are defined before the loop, for every turn

    def in_each_turn(self, columns: np.ndarray) -> np.ndarray:
        """Return (times, ...): the columns that each turn has in place of some of the first turn's."""
        return columns + np.multiply.outer(self.stride * np.arange(self.times), columns >= self.first)


def renumbered(step: Sums | Terms, column: np.ndarray) -> Any:
    """Return the step with `column[k]` in place of each column k."""
    if isinstance(step, Sums):
        return Sums(column[step.out], step.affine._replace(indices=column[step.affine.indices]))
    return step._replace(out=column[step.out], args=column[step.args])


@dataclass(frozen=True, eq=False)
class Tape:
    """Columns `0..inputs` are given. Each step then defines the next consecutive columns from earlier ones.

    A step holds everything of its kind at its depth, so the number of steps does not grow with the
    number of terms.
    """

    inputs: int
    columns: int
    steps: tuple[Sums | Terms, ...]


class Equations(NamedTuple):
    """What defines the inputs of a tape that follow its variables."""

    lo: np.ndarray  # (unknowns,)
    hi: np.ndarray
    blocks: tuple[int, ...]  # their sizes; none depends on a later one

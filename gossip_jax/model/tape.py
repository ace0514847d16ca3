"""The grouped tape: a function as sparse linear maps and elementary terms over numbered columns.

Tables of numbers have a leading axis of length `scenarios`, or 1 when all scenarios share them.
"""

from dataclasses import dataclass
from typing import NamedTuple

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

    residuals: Affine  # one row for each unknown
    lo: np.ndarray  # (unknowns,)
    hi: np.ndarray
    blocks: tuple[int, ...]  # their sizes; none depends on a later one

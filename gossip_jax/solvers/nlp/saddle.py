"""Symmetric saddle-point systems of one sparsity pattern, factorised for many lanes in one call.

The lanes form one block-diagonal matrix, which SuperLU factorises in a fixed order without pivoting. That is
an LDL' factorisation, so the signs of the pivots give each lane's inertia. The diagonal must be regularised
(Vanderbei, 1995). Dense columns, such as a first stage that all scenarios share, are eliminated last: their
pivots are those of the Schur complement, and the work is linear in the scenarios.
"""

import numpy as np
import scipy.sparse

from gossip_jax.bounding.sparsity import Segments

_DENSE = 3.0  # times the square root of the size: the entries of a column that is left to the end


def _factorised(matrix: scipy.sparse.csc_array, order: str) -> "scipy.sparse.linalg.SuperLU":
    from scipy.sparse.linalg import splu

    return splu(matrix, order, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})


def _positions(row: np.ndarray, col: np.ndarray, size: int) -> np.ndarray:
    """When each unknown is eliminated: by minimum degree, but for the dense ones."""
    degree = np.bincount(row, minlength=size)
    dense = degree > max(_DENSE * np.sqrt(size), 50)
    kept = ~dense[row] & ~dense[col]
    values = np.where(row == col, 2.0 * degree[row], -1.0)  # any that can be factorised
    model = scipy.sparse.csc_array((values[kept], (row[kept], col[kept])), (size, size))
    early = _factorised(model + scipy.sparse.eye_array(size, format="csc"), "MMD_AT_PLUS_A").perm_c
    return np.argsort(np.lexsort((early, dense)))


class Saddle:
    """The matrices with entries at (row, col) and their mirror images, plus a diagonal."""

    def __init__(self, row: np.ndarray, col: np.ndarray, size: int) -> None:
        self._size, self._mirrored = size, np.flatnonzero(row != col)
        diagonal = np.arange(size)
        row, col = (np.concatenate([a, b[self._mirrored], diagonal]) for a, b in ((row, col), (col, row)))
        self._position = _positions(row, col, size)
        self._order = np.argsort(self._position)
        places, place = np.unique(self._position[col] * size + self._position[row], return_inverse=True)
        self._places = Segments(place, len(places))
        self._indices = (places % size).astype(np.int32)
        self._identity = (places % size == places // size)[:, None]
        self._starts = np.searchsorted(places // size, diagonal).astype(np.int32)

    def solve(
        self, entries: np.ndarray, diagonal: np.ndarray, right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solutions (size, lanes), and how many negative eigenvalues each matrix has: -1 if it failed."""
        size, lanes, count = self._size, right.shape[1], len(self._indices)
        values = self._places.sum(np, np.concatenate([entries, entries[self._mirrored], diagonal]))
        sound = np.isfinite(values).all(axis=0)
        values[:, ~sound] = self._identity
        lane = np.arange(lanes, dtype=np.int32)[:, None]
        starts = np.append((self._starts + count * lane).ravel(), np.int32(count * lanes))
        matrix = scipy.sparse.csc_array(
            (values.T.ravel(), (self._indices + size * lane).ravel(), starts), (size * lanes,) * 2
        )
        matrix.has_canonical_format = True
        try:
            factors = _factorised(matrix, "NATURAL")
        except RuntimeError:  # a pivot is exactly zero
            return np.zeros_like(right), np.full(lanes, -1)
        b = right[self._order].T.ravel()
        x = factors.solve(b)
        x += factors.solve(b - matrix @ x)
        x = x.reshape(lanes, size).T[self._position]
        negative = np.count_nonzero(factors.U.diagonal()[factors.perm_c].reshape(lanes, size) < 0, axis=1)
        return x, np.where(sound & np.isfinite(x).all(axis=0), negative, -1)

"""Matrix products that stay on the calling thread.

BLAS hands a large product to threads of its own, which then spin on the cores that the kernels need.
"""

import numpy as np

_LARGEST = 2**17  # multiplications in one call


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b`, for a tall matrix `a`."""
    rows = max(1, _LARGEST // max(b.size, 1))
    if len(a) <= rows:
        return a @ b
    out = np.empty((len(a), *b.shape[1:]))
    for first in range(0, len(a), rows):
        np.matmul(a[first : first + rows], b, out=out[first : first + rows])
    return out


def weighted(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`weights @ table`"""
    return np.einsum("i,i...->...", weights, table)

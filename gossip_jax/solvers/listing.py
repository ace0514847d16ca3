"""The integer points of a box that meet some linear rows, if they are few enough to list."""

import numpy as np

from gossip_jax.operations import EPS
from gossip_jax.runtime import pause
from gossip_jax.solvers.highs import LinearRows

MOST_NUMBERS = 2**23  # in the list, at any stage of making it
SLACK = 1e-9  # by which a listed point may violate a row
_UNTOUCHED = 0.01  # the weight of a row with no column listed yet, against one that has some


def _satisfied(least: np.ndarray, most: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    slack = SLACK * (1 + np.abs(least))
    return np.all((least <= hi + slack) & (most >= lo - slack), axis=1)


def feasible_points(
    rows: LinearRows, lo: np.ndarray, hi: np.ndarray, most: int = MOST_NUMBERS
) -> np.ndarray | None:
    """List the points of an integer box that meet the rows, column by column, unless they are too many."""
    if len(rows.lo) * len(lo) > MOST_NUMBERS:  # each column takes a pass over the dense rows
        return None
    matrix = rows.matrix.toarray()
    # Terms that cancel leave a rounding error that their sum does not show.
    error = 4 * (len(lo) + 4) * EPS * (np.abs(matrix) @ np.maximum(-lo, hi))
    rows = rows._replace(lo=rows.lo - error, hi=rows.hi + error)
    start = matrix @ lo
    down, up = np.minimum(matrix * (hi - lo), 0), np.maximum(matrix * (hi - lo), 0)
    alive = _satisfied(start[None] + down.sum(axis=1), start[None] + up.sum(axis=1), rows.lo, rows.hi)
    kind = np.min_scalar_type(int(np.clip(np.max(hi - lo, initial=0), 0, most)))
    above = np.zeros((1, len(lo)), kind)[alive]  # the points, less `lo`
    free = lo < hi
    touched = np.zeros(len(matrix), bool)
    while free.any() and len(above):
        pause()
        # The column that comes nearest to completing rows prunes soonest.
        left = np.maximum((matrix[:, free] != 0).sum(axis=1), 1)
        j = np.argmax(np.where(free, (matrix != 0).T @ ((_UNTOUCHED + touched) / left), -1))
        if len(above) * (hi[j] - lo[j] + 1) * len(lo) > most:
            return None
        values = np.arange(hi[j] - lo[j] + 1)
        own = matrix[:, j] != 0
        used = np.flatnonzero(matrix[own].any(axis=0) & ~free)
        before = start[own] + above.take(used, axis=1).astype(float) @ matrix[own][:, used].T
        activity = (before[:, None] + values[:, None] * matrix[own, j]).reshape(
            len(above) * len(values), own.sum()
        )
        free[j] = False
        touched |= own
        met = _satisfied(activity + down[own] @ free, activity + up[own] @ free, rows.lo[own], rows.hi[own])
        parent, value = np.divmod(np.flatnonzero(met), len(values))
        above = above.take(parent, axis=0)
        above[:, j] = value
    return lo + above

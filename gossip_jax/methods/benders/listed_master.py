"""An integer master solved by inspection, when the first stage has few enough feasible points to list."""

import numpy as np

from gossip_jax.methods.state import Cuts
from gossip_jax.runtime import pause
from gossip_jax.solvers.highs import LinearRows

_MOST_NUMBERS = 2**23  # in the list, at any stage of making it
_SLACK = 1e-9  # by which a listed point may violate a row
_UNTOUCHED = 0.01  # the weight of a row with no column listed yet, against one that has some


def _satisfied(least: np.ndarray, most: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    slack = _SLACK * (1 + np.abs(least))
    return np.all((least <= hi + slack) & (most >= lo - slack), axis=1)


def feasible_points(
    rows: LinearRows, lo: np.ndarray, hi: np.ndarray, most: int = _MOST_NUMBERS
) -> np.ndarray | None:
    """List the points of an integer box that meet the rows, column by column, unless they are too many."""
    if len(rows.lo) * len(lo) > _MOST_NUMBERS:  # each column takes a pass over the dense rows
        return None
    matrix = rows.matrix.toarray()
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


class ListedMaster:
    """The points still in play, with each cluster's highest cut at each."""

    def __init__(self, points: np.ndarray, clusters: int) -> None:
        self.points = points
        self.own = np.full(len(points), np.nan)  # bounds on single points, where they have been sought
        self._heights = np.full((len(points), clusters), -np.inf)
        self._waiting: list[Cuts] = []  # by the time that they are needed, fewer points may be left
        self._dropped = np.inf  # the least value among the points dropped for being too high

    def keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.points = self.points.compress(kept, axis=0)
            self.own = self.own.compress(kept)
            self._heights = self._heights.compress(kept, axis=0)

    def add_cuts(self, cuts: Cuts) -> None:
        """Take one cut for each cluster."""
        self._waiting.append(cuts)

    def add_feasibility(self, cuts: Cuts) -> None:
        self.keep(~np.any(np.asfortranarray(self.points @ cuts.slope.T) + cuts.constant > _SLACK, axis=1))

    def values(self) -> np.ndarray:
        while self._waiting:
            constant, slope = self._waiting.pop()
            np.fmax(self._heights, constant + self.points @ slope.T, out=self._heights)
        return np.fmax(self._heights.sum(axis=1), self.own)

    def lowest(self, count: int, cutoff: float) -> tuple[float, list[np.ndarray]]:
        """Return the least value, and the lowest points under `cutoff`, which must never rise."""
        values = self.values()
        self._dropped = min(self._dropped, values[values >= cutoff].min(initial=np.inf))
        self.keep(values < cutoff)
        values = values[values < cutoff]
        if not len(values):
            return self._dropped, []
        best = np.argpartition(values, min(count, len(values)) - 1)[:count]
        best = best[np.argsort(values[best], kind="stable")]
        return float(values[best[0]]), list(self.points[best])

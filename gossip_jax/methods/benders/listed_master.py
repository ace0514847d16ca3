"""An integer master solved by inspection, when the first stage has few enough feasible points to list."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossip_jax.runtime.pacing import pause
from gossip_jax.runtime.schedule import Step
from gossip_jax.solvers.highs import LinearRows

_MOST_NUMBERS = 2**23  # in the list, at any stage of making it
_SLACK = 1e-9  # by which a listed point may violate a row


def _satisfied(least: np.ndarray, most: np.ndarray, rows: LinearRows) -> np.ndarray:
    slack = _SLACK * (1 + np.abs(least))
    return np.all((least <= rows.hi + slack) & (most >= rows.lo - slack), axis=1)


def feasible_points(
    rows: LinearRows, lo: np.ndarray, hi: np.ndarray, most: int = _MOST_NUMBERS
) -> np.ndarray | None:
    """All points of an integer box that meet the rows, one column at a time; None if they are too many."""
    if len(rows.lo) * len(lo) > _MOST_NUMBERS:  # each column takes a pass over the dense rows
        return None
    matrix = rows.matrix.toarray()
    steps, start = matrix * (hi - lo), matrix @ lo
    down, up, free = np.minimum(steps, 0), np.maximum(steps, 0), lo < hi
    alive = _satisfied(start[None] + down.sum(axis=1), start[None] + up.sum(axis=1), rows)
    kind = np.min_scalar_type(int(np.clip(np.max(hi - lo, initial=0), 0, most)))
    above, touched = np.zeros((1, len(lo)), kind)[alive], np.zeros(len(matrix), bool)  # the points, less `lo`
    while free.any() and len(above):
        pause()
        # The column that comes nearest to completing rows prunes soonest.
        left = np.maximum((matrix[:, free] != 0).sum(axis=1), 1)
        j = np.argmax(np.where(free, (matrix != 0).T @ ((0.01 + touched) / left), -1))
        if len(above) * (hi[j] - lo[j] + 1) * len(lo) > most:
            return None
        values, own = np.arange(hi[j] - lo[j] + 1), matrix[:, j] != 0
        used = np.flatnonzero(matrix[own].any(axis=0) & ~free)
        before = start[own] + above.take(used, axis=1).astype(float) @ matrix[own][:, used].T
        activity = (before[:, None] + values[:, None] * matrix[own, j]).reshape(
            len(above) * len(values), own.sum()
        )
        free[j], touched, part = False, touched | own, LinearRows(rows.matrix, rows.lo[own], rows.hi[own])
        kept = np.flatnonzero(_satisfied(activity + down[own] @ free, activity + up[own] @ free, part))
        above = above.take(kept // len(values), axis=0)
        above[:, j] = kept % len(values)
    return lo + above


@dataclass(frozen=True)
class Listing(Step):
    """Lists NGBD's first stages, which makes its master a matrix product instead of a MILP."""

    name = "enumerated_master"

    most_numbers: int = _MOST_NUMBERS


class EnumeratedMaster:
    """The points still in play, with each cluster's highest cut at each."""

    def __init__(self, points: np.ndarray, clusters: int) -> None:
        self.points, self._heights = points, np.full((len(points), clusters), -np.inf)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []  # cuts; by then, fewer points may be left
        self._own = np.full(len(points), np.nan)  # bounds on single points, where they have been sought
        self._dropped = np.inf  # the least value among the points dropped for being too high

    def keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            tables = self.points, self._heights, self._own
            self.points, self._heights, self._own = (table.compress(kept, axis=0) for table in tables)

    def add_cuts(self, constant: np.ndarray, slope: np.ndarray) -> None:
        """One cut for each cluster."""
        self._waiting.append((constant, slope))

    def add_feasibility(self, constant: np.ndarray, slope: np.ndarray) -> None:
        self.keep(~np.any(np.asfortranarray(self.points @ slope.T) + constant > _SLACK, axis=1))

    def _values(self) -> np.ndarray:
        while self._waiting:
            constant, slope = self._waiting.pop()
            np.fmax(self._heights, constant + self.points @ slope.T, out=self._heights)
        return np.fmax(self._heights.sum(axis=1), self._own)

    @property
    def unscreened(self) -> bool:
        """The lowest point has no bound of its own."""
        return bool(len(self.points) and np.isnan(self._own[self._values().argmin()]))

    def screen(self, count: int, bounds_at: Callable[[np.ndarray], np.ndarray]) -> float:
        """Get bounds for the `count` lowest points that have none of their own.

        Returns the share of them that then lie above the lowest of those left.
        """
        values = self._values()
        order = np.flatnonzero(np.isnan(self._own))
        order = order[np.argsort(values[order], kind="stable")[:count]]
        self._own[order] = bounds_at(self.points[order])
        return float(np.mean(self._own[order] > values[order[-1]]))

    def lowest(self, count: int, cutoff: float) -> tuple[float, list[np.ndarray]]:
        """The least value, and the lowest points under `cutoff`, which must never rise between calls."""
        values = self._values()
        self._dropped = min(self._dropped, values[values >= cutoff].min(initial=np.inf))
        self.keep(values < cutoff)
        values = values[values < cutoff]
        best = (
            np.argpartition(values, min(count, len(values)) - 1)[:count] if len(values) else np.zeros(0, int)
        )
        best = best[np.argsort(values[best], kind="stable")]
        return float(values.min(initial=self._dropped)), list(self.points[best])

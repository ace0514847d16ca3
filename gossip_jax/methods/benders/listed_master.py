"""An integer master solved by inspection, when the first stage has few enough feasible points to list."""

import numpy as np

from gossip_jax.methods.state import Cuts
from gossip_jax.solvers.listing import SLACK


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
        self.keep(~np.any(np.asfortranarray(self.points @ cuts.slope.T) + cuts.constant > SLACK, axis=1))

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

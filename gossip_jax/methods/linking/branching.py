"""Where to split a first-stage box, so that the first stages that hold its bound down fall apart."""

import numpy as np

from gossip_jax.methods.lagrangian.dispersion import splittable
from gossip_jax.methods.linking.cells import Cell
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.master import NEGLIGIBLE, between
from gossip_jax.methods.state import Scenarios


class Spread:
    """How some first stages differ."""

    def __init__(self, scenarios: Scenarios, cell: Cell, points: np.ndarray, mean: np.ndarray) -> None:
        self._cell = cell
        self._integer = scenarios.integer
        self._allowed = splittable(cell.lo, cell.hi)
        self._least, self._most = np.clip([points.min(axis=0), points.max(axis=0)], cell.lo, cell.hi)
        self._scale = np.minimum(scenarios.root.width, 1 + 2 * np.abs(points).max(axis=0))
        self._differs = self._allowed & splittable(self._least, self._most)
        self.mean = np.clip(mean, self._least, self._most)

    @classmethod
    def of_mixture(cls, scenarios: Scenarios, cell: Cell, dual: Dual) -> "Spread":
        """Take the plans of the best mixture, and the latest integers if those plans agree in theirs."""
        weights = dual.mixture.weights[:, 0]
        used = np.flatnonzero(weights > NEGLIGIBLE)
        points = np.array([dual.columns[k].point for k in used] or [np.clip(0.0, cell.lo, cell.hi)])
        mean = np.average(points, axis=0, weights=weights[used] if len(used) else None)
        if dual.point is not None and np.all((points == points[0])[:, scenarios.integer]):
            points = np.vstack([points, np.where(scenarios.integer, dual.point, points[0])])
        return cls(scenarios, cell, points, mean)

    @classmethod
    def of_copies(cls, scenarios: Scenarios, cell: Cell, copies: np.ndarray | None) -> "Spread":
        """Take the scenarios' own first stages, to be split in the middle."""
        points = np.array([cell.lo, cell.hi]) if copies is None else copies
        return cls(scenarios, cell, points, 0.5 * (points.min(axis=0) + points.max(axis=0)))

    @property
    def is_none(self) -> bool:
        return not self._differs.any()

    @property
    def has_integers(self) -> bool:
        return bool(np.any(self._differs & self._integer))

    def split(self, integers_only: bool) -> tuple[int, float, float] | None:
        """Return a variable, the top of its lower part and the bottom of its upper part, if any can be split.

        If the first stages agree, it is the widest variable.
        """
        allowed = self._allowed & self._integer if integers_only else self._allowed
        if np.any(allowed & self._differs):
            allowed = allowed & self._differs
            lo, hi = self._least, self._most
            middle = self.mean
        elif allowed.any():
            lo = np.maximum(self._cell.lo, self.mean - self._scale)
            hi = np.minimum(self._cell.hi, self.mean + self._scale)
            middle = 0.5 * (lo + hi)
        else:
            return None
        j = int(np.argmax(np.where(allowed, (hi - lo) / self._scale, -1.0)))
        return j, *between(lo[j], hi[j], middle[j], self._integer[j])

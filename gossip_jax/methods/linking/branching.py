"""Where to split a first-stage box, so that the plans of its best mixture fall apart."""

import numpy as np

from gossip_jax.methods.lagrangian.dispersion import splittable
from gossip_jax.methods.linking.cells import Cell
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.master import NEGLIGIBLE, between
from gossip_jax.methods.state import Scenarios


class Spread:
    """How the first stages of a mixture differ."""

    def __init__(self, scenarios: Scenarios, cell: Cell, dual: Dual) -> None:
        weights = dual.mixture.weights[:, 0]
        used = np.flatnonzero(weights > NEGLIGIBLE)
        points = np.array([dual.columns[k].point for k in used] or [np.clip(0.0, cell.lo, cell.hi)])
        self._cell = cell
        self._integer = scenarios.integer
        self._allowed = splittable(cell.lo, cell.hi)
        self._least, self._most = points.min(axis=0), points.max(axis=0)
        self._scale = np.minimum(scenarios.root.width, 1 + 2 * np.abs(points).max(axis=0))
        self._differs = self._allowed & splittable(self._least, self._most)
        if dual.point is not None and not self.has_integers:  # its integers may hold the bound down
            others = np.where(self._integer, dual.point, points[0])
            self._least, self._most = np.minimum(self._least, others), np.maximum(self._most, others)
            self._differs = self._allowed & splittable(self._least, self._most)
        mean = np.average(points, axis=0, weights=weights[used] if len(used) else None)
        self.mean = np.clip(np.clip(mean, self._least, self._most), cell.lo, cell.hi)

    @property
    def is_none(self) -> bool:
        return not self._differs.any()

    @property
    def has_integers(self) -> bool:
        return bool(np.any(self._differs & self._integer))

    def split(self, integers_only: bool) -> tuple[int, float, float] | None:
        """Return a variable, the top of its lower part and the bottom of its upper part, if any can be split.

        If the plans agree, it is the widest variable.
        """
        cell = self._cell
        allowed = self._allowed & self._integer if integers_only else self._allowed
        if np.any(allowed & self._differs):
            allowed = allowed & self._differs
            lo, hi, middle = self._least, self._most, self.mean
        elif allowed.any():
            lo, hi = (
                np.maximum(cell.lo, self.mean - self._scale),
                np.minimum(cell.hi, self.mean + self._scale),
            )
            middle = 0.5 * (lo + hi)
        else:
            return None
        j = int(np.argmax(np.where(allowed, (hi - lo) / self._scale, -1.0)))
        return j, *between(lo[j], hi[j], middle[j], self._integer[j])

"""When a first-stage tree looks for feasible points, and where (Kannan, 2018, section 3.3.1)."""

import numpy as np

from gossip_jax.decomposition import candidates
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.first_stage import nearest
from gossip_jax.decomposition.frontier import Node
from gossip_jax.decomposition.master import Plan
from gossip_jax.decomposition.subproblems import Subproblems

_NOTABLE = 0.05  # share of the allowed gap by which a point must improve on the incumbent
_CLOSER = 0.6  # share of the gap that is left when another search is due


class Scout:
    def __init__(self, work: Subproblems) -> None:
        self._work, self._bounds = work, work.bounds
        self.nodes = 0  # that the tree has begun
        self._descent: candidates.Descent | None = None
        self._failures = self._attempts = 0
        self._gap = np.inf  # at the last search
        self._tried: set[tuple[str, ...]] = set()

    @property
    def due(self) -> bool:
        """Costly searches thin out as the tree grows, but a far better bound points to better places."""
        closer = self._bounds.upper - self._bounds.lower < _CLOSER * self._gap
        return self._bounds.upper == np.inf or closer or self._failures < 2 + 2 * np.log2(self.nodes)

    def local_multipliers(self, node: Node) -> np.ndarray | None:
        """Those of the incumbent, once, if it lies in the node. With no duality gap they close it at once."""
        descent, (lo, hi, _) = self._descent, node.region
        if (
            descent is None
            or descent.multipliers is None
            or np.any((descent.point < lo) | (descent.point > hi))
        ):
            return None
        self._descent = None
        return descent.multipliers * ~self._work.integer

    def _fresh(self, point: np.ndarray) -> bool:
        count = len(self._tried)
        self._tried.add(tuple(f"{value + 0.0:.7g}" for value in point.round(9)))
        return len(self._tried) > count

    def try_relaxed(self, node: Node, benders: Benders, plan: Plan) -> None:
        """The master's optimum."""
        if plan.points and self._fresh(point := plan.points[0]):
            benders.cut(point)
            assert benders.last is not None
            self._try(node, point, benders.last.x)

    def try_choices(self, node: Node, points: np.ndarray) -> None:
        """The scenarios' mean choice, made feasible for the first stage."""
        work, known = self._work, ~np.isnan(points).any(axis=1)
        if not known.any():
            return
        mean = np.average(points[known], axis=0, weights=work.probabilities[known] + 1e-12)
        agreed = np.all(points[known] == points[known][0], axis=0)
        point = nearest(work, node.region, node.pool.fences, np.where(agreed, points[known][0], mean))
        if point is not None and (self._fresh(point) or agreed.all()):
            self._try(node, point, [block.best.copy() for block in work.blocks] if known.all() else None)

    def _try(self, node: Node, point: np.ndarray, x: list[np.ndarray] | None) -> None:
        """Evaluate a first stage and descend from it; from the points `x` if it is not feasible."""
        work, bounds = self._work, self._bounds
        notable = (
            bounds.upper - _NOTABLE * bounds.tolerance(bounds.upper) if bounds.upper < np.inf else np.inf
        )
        found = candidates.evaluate(work, point)
        x = [block.best.copy() for block in work.blocks] if found < np.inf else x
        worthwhile = (found < notable or self.due) and node.bound < bounds.cutoff
        if x is not None and worthwhile and candidates.movable(work).any():
            descent = candidates.descend(work, point, x, found)
            found = descent.value
            if found < np.inf and found <= bounds.upper + _NOTABLE * bounds.tolerance(found):
                self._descent = descent
        self.find_first_point()
        self._failures, self._gap = self._failures + (not found < notable), bounds.upper - bounds.lower

    def find_first_point(self) -> None:
        work, bounds, best = self._work, self._bounds, np.inf
        if bounds.upper == np.inf and work.integer.any():
            candidates.open_enough(work, self._attempts)
            self._attempts += 1
            while bounds.upper < best:
                best = bounds.cutoff
                candidates.open_enough(work, attempt=None)

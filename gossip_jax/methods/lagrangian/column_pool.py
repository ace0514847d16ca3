"""Many feasible points from each scenario's search, not only its best: planes over the dual function.

Those kept are the best under multipliers near the search's own, so they lie on the lower hull of its costs.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.forest import TreeBatch
from gossip_jax.methods.state import Forests

_COUNT = 24  # for each scenario
_NUMBERS = 2**23  # in all of them, at most
_TILTS = 3e-3, 0.3  # of the multipliers, least and most: the relative cost across the box
_INSIDE = 1e-9  # by which an old point may lie outside a new box


class _Kept(NamedTuple):
    """For each member of a block, its best point under each tilt."""

    x: np.ndarray  # (members, count, columns)
    costs: np.ndarray  # (members, count)
    tilted: np.ndarray  # likewise
    tilts: np.ndarray  # (count, first-stage scalars)

    def offer(self, trees: np.ndarray, x: np.ndarray, cost: np.ndarray, value: np.ndarray) -> None:
        tilted = value[:, None] + x[:, : self.tilts.shape[1]] @ self.tilts.T
        np.minimum.at(self.tilted, trees, tilted)
        point, slot = np.nonzero(tilted == self.tilted[trees])
        self.x[trees[point], slot] = x[point]
        self.costs[trees[point], slot] = cost[point]


class ColumnPool:
    """The points of the latest search."""

    def __init__(self, forests: Forests) -> None:
        self._scenarios = forests.scenarios
        self._bounds = forests.bounds
        size = self._scenarios.count * max(group.tape.columns for group in self._scenarios.problem.groups)
        self._count = int(np.clip(_NUMBERS // size, 1, _COUNT))
        self._kept: list[_Kept] = []
        self._random = np.random.default_rng(0)

    def collect(self, batches: list[TreeBatch], width: np.ndarray) -> None:
        """Start a new search from the old points, and keep its own from now on."""
        bounds = self._bounds
        scale = abs(bounds.upper) if bounds.upper < np.inf else np.nan_to_num(abs(bounds.lower), posinf=1.0)
        sizes = np.geomspace(*_TILTS, self._count)[:, None] * scale
        tilts = (
            sizes * self._random.normal(size=(self._count, len(width))) / np.where(width > 0, width, np.inf)
        )
        tilts[0] = 0
        old = self._kept
        self._kept = []
        for batch in batches:
            shape = batch.system.members, self._count
            x = np.zeros((*shape, batch.system.structure.columns))
            self._kept.append(_Kept(x, np.full(shape, np.inf), np.full(shape, np.inf), tilts))
            batch.incumbents.watch = self._kept[-1].offer
        for batch, (x, costs, *_) in zip(batches, old, strict=False):
            lo, hi = batch.system.lo[:, None] - _INSIDE, batch.system.hi[:, None] + _INSIDE
            trees, slots = np.nonzero(np.all((lo <= x) & (x <= hi), axis=2) & np.isfinite(costs))
            batch.incumbents.offer(trees, x[trees, slots])

    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each point's scenario, cost and first stage, over all ranks."""
        first = len(self._scenarios.integer)
        costs = self._scenarios.by_scenario([kept.costs for kept in self._kept])
        points = self._scenarios.by_scenario([kept.x[:, :, :first] for kept in self._kept])
        return np.repeat(np.arange(len(costs)), self._count), costs.ravel(), points.reshape(-1, first)

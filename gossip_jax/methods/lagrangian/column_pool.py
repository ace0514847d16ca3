"""Many feasible points from each scenario's search, not only its best: planes over the dual function.

Those kept are the best under multipliers near the search's own, so they lie on the lower hull of its costs.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class ManyColumns(Step):
    """Its calls are dual evaluations, and its successes those that began from an earlier one's point."""

    name = "columns"

    count: int = 24  # for each scenario
    numbers: int = 2**23  # in all of them, at most
    tilts: tuple[float, float] = (3e-3, 0.3)  # of the multipliers: the relative cost across the box


class Columns:
    """The points of the latest search, by block: (members, count, columns), with their costs."""

    def __init__(self, work: Subproblems, step: ManyColumns) -> None:
        self._work, self._step = work, step
        size = work.problem.scenarios * max(group.tape.columns for group in work.problem.groups)
        self._count = int(np.clip(step.numbers // size, 1, step.count))
        self._x: list[np.ndarray] = []
        self._costs: list[np.ndarray] = []
        self._random = np.random.default_rng(0)

    def collect(self, batches: list[TreeBatch], width: np.ndarray) -> None:
        """Start a new search from the old points, and keep its own from now on."""
        bounds = self._work.bounds
        scale = abs(bounds.upper) if bounds.upper < np.inf else np.nan_to_num(abs(bounds.lower), posinf=1.0)
        sizes = np.geomspace(*self._step.tilts, self._count)[:, None] * scale
        tilts = (
            sizes * self._random.normal(size=(self._count, len(width))) / np.where(width > 0, width, np.inf)
        )
        tilts[0] = 0
        old = list(zip(self._x, self._costs, strict=True))
        before = [batch.incumbents.value.copy() for batch in batches]
        self._x = [np.zeros((len(b.spent), self._count, b.system.structure.columns)) for b in batches]
        self._costs = [np.full(x.shape[:2], np.inf) for x in self._x]
        for batch, x, costs in zip(batches, self._x, self._costs, strict=True):
            batch.incumbents.watch = partial(_keep, tilts, x, costs, costs.copy())
        for batch, (x, costs) in zip(batches, old, strict=False):
            lo, hi = batch.system.lo[:, None] - 1e-9, batch.system.hi[:, None] + 1e-9
            inside = np.all((lo <= x) & (x <= hi), axis=2)
            trees, slots = np.nonzero(inside & np.isfinite(costs))
            batch.incumbents.offer(trees, x[trees, slots])
        gained = any(b.incumbents.gained(value).any() for b, value in zip(batches, before, strict=True))
        self._work.schedule.count(self._step, gained)

    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Over all ranks: each point's scenario, cost and first stage."""
        first = len(self._work.integer)
        costs = self._work.by_scenario(self._costs)
        points = self._work.by_scenario([x[:, :, :first] for x in self._x])
        return np.repeat(np.arange(len(costs)), self._count), costs.ravel(), points.reshape(-1, first)


def _keep(
    tilts: np.ndarray,
    kept: np.ndarray,
    costs: np.ndarray,
    least: np.ndarray,
    trees: np.ndarray,
    x: np.ndarray,
    cost: np.ndarray,
    value: np.ndarray,
) -> None:
    """A slot of `kept` holds its tree's best point under one tilt, and `least` its tilted value."""
    tilted = value[:, None] + x[:, : tilts.shape[1]] @ tilts.T
    np.minimum.at(least, trees, tilted)
    point, slot = np.nonzero(tilted == least[trees])
    kept[trees[point], slot], costs[trees[point], slot] = x[point], cost[point]

"""The two searches over all scenarios: with the first stage fixed, and with a copy of it for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gossip_jax.forest import Forest, Totals, TreeBatch
from gossip_jax.forest.incumbents import Proven
from gossip_jax.lifted import System
from gossip_jax.methods.state.global_bounds import GlobalBounds, Solution
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Block, Scenarios
from gossip_jax.runtime import paced
from gossip_jax.tolerances import INTEGRALITY

_FAILURES_NOTED = 2  # of a block in one search; the first found ends the search, so there are seldom more
_FAILURES_KEPT = 8  # of a block, over several searches


class Forests:
    """Sets the searches up. In each, `lower` is a held table of bounds that are known already."""

    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds) -> None:
        self.scenarios = scenarios
        self.bounds = bounds

    def trees(self, system: System, lower: np.ndarray | None, prices: np.ndarray | None = None) -> TreeBatch:
        """Return a tree for each member, whose points are held against its bound."""
        batch = TreeBatch(system, self.scenarios.tools(system), lower, prices)
        batch.incumbents.proven = Proven(batch.store, batch.floor, batch.known, self.bounds.least_tolerance)
        return batch

    def _parts(self, region: Region, lower: np.ndarray | None) -> Iterator[tuple[Block, System, Any]]:
        scenarios = self.scenarios
        return zip(scenarios.blocks, scenarios.systems(region), scenarios.share.by_block(lower), strict=True)

    def free(self, region: Region, lower: np.ndarray | None, multipliers: np.ndarray) -> Forest:
        """Return the search in which each scenario chooses its own first stage, at a price."""
        batches = []
        for block, system, own in self._parts(region, lower):
            batch = self.trees(system, own, multipliers[system.scenarios])
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            batch.incumbents.offer(known, np.clip(block.best[known], system.lo[known], system.hi[known]))
            batches.append(batch)
        return Forest(batches, self.scenarios.probabilities, self.scenarios.runtime)

    def fixed(self, region: Region, point: np.ndarray, lower: np.ndarray | None = None) -> Forest:
        """Return the search with the first stage at `point`. Any plan that it finds becomes a candidate."""
        scenarios = self.scenarios
        # A binary of 1e-7 would pass the checker and open a big-M row.
        nearly_whole = scenarios.integer & (np.abs(point - point.round()) <= INTEGRALITY)
        point = np.where(nearly_whole, point.round(), point)
        batches = []
        for block, system, own in self._parts(region, lower):
            batch = self.trees(block.restriction.at(system, point), own)
            batch.failed_before = block.failed
            batches.append(batch)

        def solution() -> Solution:  # naming the forest here would keep it alive in a cycle
            self.remember(batches, point)
            inputs = [batch.system.inputs_of(batch.incumbents.x).copy() for batch in batches]
            return Solution(point, inputs, [batch.incumbents.cost.copy() for batch in batches])

        def watch(totals: Totals) -> None:
            self.bounds.offer(totals.upper, solution)
            if totals.lower == np.inf:
                for block, batch in zip(scenarios.blocks, batches, strict=True):
                    _note_failures(block, batch)

        forest = Forest(batches, scenarios.probabilities, scenarios.runtime)
        forest.watchers.append(watch)
        return forest

    def remember(self, batches: list[TreeBatch], point: np.ndarray | None = None) -> None:
        """Keep a search's points as starts for later ones; `point` is its first stage, if that was fixed."""
        for block, batch in zip(self.scenarios.blocks, batches, strict=True):
            known = np.isfinite(batch.incumbents.value)
            found = slice(None) if known.all() else known
            x = batch.incumbents.x[found]
            block.best[found] = (
                x if point is None else block.restriction.widened(x, point, block.system.structure.columns)
            )

    def restart(self, forest: Forest) -> None:
        """Search locally from the remembered points, in a forest whose first stage is fixed."""
        for block, batch in zip(paced(self.scenarios.blocks, stride=1), forest.batches, strict=True):
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            x = block.best[known][:, block.restriction.columns]
            batch.incumbents.offer(known, x)
            batch.polish(known, x)


def _note_failures(block: Block, batch: TreeBatch) -> None:
    """Put the members whose infeasibility took most work to prove at the front of the block's list."""
    failed = np.flatnonzero(batch.lower == np.inf)
    failed = failed[np.argsort(-batch.spent[failed], kind="stable")[:_FAILURES_NOTED]]
    block.failed = np.append(failed, block.failed[~np.isin(block.failed, failed)])[:_FAILURES_KEPT]

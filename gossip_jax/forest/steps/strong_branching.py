"""Strong branching in the extensive form's tree, once it is clear that the tree will be large.

The first splits matter most, and were made before anything was known. So the tree then starts again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.rounds import BeforeRound, BeforeSplitting, BetterSplits, FreshStart, Trials
from gossip_jax.forest.store import Store
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class StartAgain(Step[BeforeRound]):
    name = "strong_branching"

    share: float = np.inf
    open_nodes: int = 700  # a tree that never has so many closes sooner without the trials

    def applies(self, site: BeforeRound) -> bool:
        batch = site.batch
        if batch.restarted_at or batch.reduced or batch.is_heuristic or batch.system.origin:
            return False
        return batch.system.members == 1 and len(batch.store) >= self.open_nodes

    def run(self, site: BeforeRound) -> Iterator[FreshStart]:
        yield FreshStart()


@dataclass(frozen=True)
class StrongBranching(Step[BeforeSplitting]):
    """Bounds the children of several splits of the lowest nodes, and keeps the split that gains most."""

    name = StartAgain.name

    share: float = np.inf
    splits: int = 10  # that are tried in a node
    first_trials: int = 4000  # for the top of the tree
    trials_per_node: float = 0.15  # from there on
    fewest_nodes: int = 8  # that are worth the launches, unless the round has no more
    least_gain: float = 1e-3  # of a node's largest, so that a gain of zero does not hide the sibling's

    def _affordable(self, site: BeforeSplitting) -> int:
        """Return the number of nodes whose splits may be tried now."""
        batch = site.batch
        earned = self.first_trials + self.trials_per_node * (batch.spent[0] - batch.restarted_at)
        return int(earned - batch.trials) // (2 * self.splits)

    def applies(self, site: BeforeSplitting) -> bool:
        if not site.batch.restarted_at or site.batch.is_heuristic:
            return False
        return self._affordable(site) >= min(self.fewest_nodes, len(site.slots))

    def run(self, site: BeforeSplitting) -> Iterator[Trials | BetterSplits]:
        batch = site.batch
        nodes = batch.store.slots
        weights = batch.tools.pseudocosts.weights
        slots = site.slots[nodes.column[site.slots] >= 0]
        slots = slots[np.argsort(nodes.bound[slots], kind="stable")[: self._affordable(site)]]
        rivals = batch.bounder.rival_splits(nodes.take(slots), self.splits, site.ceiling, weights)
        if not len(tried := np.flatnonzero(rivals.column >= 0)):
            return
        copies = Store(rivals.take(tried), batch.bounder.kernels, on_host=True)
        children, made = copies.children(copies.open)
        bound = np.minimum(batch.bounder.bound(children, site.ceiling, weights).nodes.bound, site.ceiling[0])
        yield Trials(made, bound)
        gains = np.full((len(rivals.column), 2), np.nan)
        gains[tried] = (bound - made.parent_bound).reshape(-1, 2)
        best = self._best(gains.reshape(len(slots), self.splits, 2)) + self.splits * np.arange(len(slots))
        is_tried = rivals.column[best] >= 0
        yield BetterSplits(slots[is_tried], rivals.take(best[is_tried]))

    def _best(self, gains: np.ndarray) -> np.ndarray:
        """Return each node's first split with the largest product of its gains (nodes, splits, 2)."""
        largest = np.where(np.isfinite(gains), gains, 0.0).max(axis=(1, 2), keepdims=True)
        shares = np.clip(gains / np.where(largest > 0, largest, 1.0), self.least_gain, 1 / self.least_gain)
        return np.nan_to_num(shares.prod(axis=2)).argmax(axis=1)

"""Scenarios that were infeasible at one first stage are settled first at the next, to spare the rest."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import subtrees
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class Suspects(Step):
    name = "suspects"

    kept: int = 8
    fewest_members: int = 100  # with fewer, settling some first saves nothing
    patience: int = 30  # nodes before a suspect looks for a point
    most_nodes: int = 200  # after which a suspect is treated like any other tree

    def updated(self, batch: TreeBatch, known: np.ndarray) -> np.ndarray:
        """`known`, behind the trees whose infeasibility took most work to prove."""
        failed = np.flatnonzero((batch.lower == np.inf) & (batch.system.members >= self.fewest_members))
        failed = failed[np.argsort(-batch.spent[failed], kind="stable")[:2]]
        return np.concatenate([failed, known[~np.isin(known, failed)]])[: self.kept]

    def settle(self, batch: TreeBatch, most: int) -> int:
        """Expand up to `most` nodes of the suspects that have no point yet. Returns how many it made."""
        trees = batch.suspects[np.isinf(batch.incumbents.value[batch.suspects])]
        if not len(trees := trees[batch.spent[trees] < self.most_nodes]):
            return 0
        if not len(slots := batch.open_in(trees)[:most]):
            return 0
        if subtrees.suits(batch):
            made = subtrees.expand(batch, slots, batch.aim, self.patience, 2 * most)
        else:
            made = batch.expand(slots, batch.aim, self.patience)
        batch.tools.schedule.count(self, bool(np.any(batch.lower[trees] == np.inf)))
        return made

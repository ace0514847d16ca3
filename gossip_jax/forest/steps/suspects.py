"""Scenarios that were infeasible at one first stage are settled first at the next, to spare the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import TreeBatch
from gossip_jax.forest.rounds import BeforeRound, Expansion
from gossip_jax.runtime import Paid, Step


@dataclass(frozen=True)
class Suspects(Step[BeforeRound]):
    name = "suspects"

    share: float = np.inf
    fewest_members: int = 100  # with fewer, settling some first saves nothing
    patience: int = 30  # nodes before a suspect looks for a point, which it is unlikely to have
    most_nodes: int = 200  # after which a suspect is treated like any other tree

    def _unsettled(self, batch: TreeBatch) -> np.ndarray:
        trees = batch.failed_before
        return trees[np.isinf(batch.incumbents.value[trees]) & (batch.spent[trees] < self.most_nodes)]

    def applies(self, site: BeforeRound) -> bool:
        if site.batch.system.members < self.fewest_members:
            return False
        trees = self._unsettled(site.batch)
        return len(trees) > 0 and len(site.batch.open_in(trees)) > 0

    def run(self, site: BeforeRound) -> Iterator[Expansion | Paid]:
        trees = self._unsettled(site.batch)
        yield Expansion(site.batch.open_in(trees)[: site.most // 2], self.patience)
        yield Paid(np.inf in site.batch.lower[trees])

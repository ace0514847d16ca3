"""Tangents at a tree's best point, for a root whose own tangents keep moving.

On a convex problem those at the minimum give the exact bound. The LP's points approach it only slowly when
the variables are many, since a node remembers few tangents.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.rounds import BeforeSplitting, Tangents
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class BestTangents(Step[BeforeSplitting]):
    name = "best_tangents"

    share: float = np.inf
    every: int = 2  # times that a root has been bounded again

    def _due(self, site: BeforeSplitting) -> np.ndarray:
        nodes = site.batch.store.slots
        repeats = nodes.repeats[site.slots]
        is_root = repeats == site.batch.spent[nodes.tree[site.slots]]
        slots = site.slots[is_root & (repeats > 0) & (repeats % self.every == 0)]
        return slots[np.isfinite(site.batch.incumbents.value[nodes.tree[slots]])]

    def applies(self, site: BeforeSplitting) -> bool:
        return len(site.batch.system.structure.curved) > 0 and len(self._due(site)) > 0

    def run(self, site: BeforeSplitting) -> Iterator[Tangents]:
        slots = self._due(site)
        yield Tangents(slots, site.batch.incumbents.x[site.batch.store.slots.tree[slots]])

"""A tree without a point starts from that of the next scenario which has one."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.starts import Heuristic, Starts, polish


@dataclass(frozen=True)
class Neighbours(Heuristic):
    name = "neighbours"

    share: float = 0.03

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        usable = np.isfinite(incumbents.value).any() and incumbents.schedule.due(self)
        return starts.without_point(incumbents)[: None if usable else 0]

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        trees, solved = starts.nodes.tree[chosen], np.flatnonzero(np.isfinite(incumbents.value))
        nearest = solved[np.minimum(np.searchsorted(solved, trees), len(solved) - 1)]
        return polish(incumbents, trees, incumbents.x[nearest])

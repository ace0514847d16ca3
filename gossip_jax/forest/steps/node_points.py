"""Every node's LP point goes to the checker. Where only the cost is nonlinear, each of them is feasible."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class NodePoints(Step):
    name = "node_points"

    share: float = 0.005
    pays: float = 0.2  # share of the points that must be feasible

    def attempt(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        before = incumbents.accepted
        incumbents.kernels.runtime.counters.add(Work.CHECKED_BATCH)
        incumbents.kernels.runtime.counters.add(Work.CHECKED_POINT, len(trees))
        incumbents.offer(trees, x)
        return incumbents.accepted - before >= self.pays * len(trees)

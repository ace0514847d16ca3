"""Every node's LP point goes to the checker. Where only the cost is nonlinear, each of them is feasible."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.runtime.schedule import Step
from gossip_jax.spatial.incumbents import Incumbents


@dataclass(frozen=True)
class NodePoints(Step):
    name = "node_points"

    share: float = 0.005
    pays: float = 0.2  # share of the points that must be feasible

    def attempt(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        before = incumbents.accepted
        incumbents.kernels.budget.counts.update({"checked batches": 1, "checked points": len(trees)})
        incumbents.offer(trees, x)
        return incumbents.accepted - before >= self.pays * len(trees)

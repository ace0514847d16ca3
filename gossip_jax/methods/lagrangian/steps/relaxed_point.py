"""The optimum of a node's LP relaxation as a guess at the first stage."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.primal.upper_bounding import Heuristics
from gossip_jax.methods.state.frontier import Node
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class RelaxedPoint(Step):
    name = "relaxed_point"
    collective = True

    share: float = 0.3
    grace: int = 2

    def attempt(self, heuristics: Heuristics, node: Node, benders: Benders, point: np.ndarray) -> bool:
        benders.cut(point)
        assert benders.last is not None
        return heuristics.try_point(node, point, benders.last.x)

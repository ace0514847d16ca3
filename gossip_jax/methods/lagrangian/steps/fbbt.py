"""Tightening by feasibility alone, with one LP for each bound: FBBT_x and FBBT_z of Kannan (2018)."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.first_stage_tree import Tightener, Tree
from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.narrowing import by_lps
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems


@dataclass(frozen=True)
class Fbbt(Tightener):
    name = "fbbt"

    share: float = np.inf  # the user has asked for it
    rounds: int = 2

    def narrowed(self, work: Subproblems, region: Region | None) -> Region | None:
        with work.runtime.phase("tightening"):
            for _ in range(self.rounds):
                region = region and by_lps(work, region, work.systems(region))
        return region

    def applies(self, tree: Tree, node: Node) -> bool:
        return node.depth > 0  # the root has had its rounds

    def tighten(self, tree: Tree, node: Node) -> bool:
        return tree.narrow(node, self.narrowed(tree.work, node.region))

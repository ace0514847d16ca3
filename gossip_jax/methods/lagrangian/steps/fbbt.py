"""Tightening by feasibility alone, with one LP for each bound: FBBT_x and FBBT_z of Kannan (2018)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.state import Box, Region
from gossip_jax.methods.state.narrowing import by_lps
from gossip_jax.methods.state.root import Root
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Fbbt(Step[Root | CurrentNode]):
    name = "fbbt"
    phase = "tightening"

    share: float = np.inf  # the user has asked for it
    rounds: int = 2

    def applies(self, site: Root | CurrentNode) -> bool:
        return isinstance(site, Root) or site.node.depth > 0  # the first node has had its rounds as the root

    def run(self, site: Root | CurrentNode) -> Iterator[Box]:
        region: Region | None = site.region if isinstance(site, Root) else site.node.region
        for _ in range(self.rounds):
            region = region and by_lps(site.scenarios, region, site.scenarios.systems(region))
        yield Box(region)

"""OBBT_x of Kannan (2018) on a node whose relaxation has been solved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.level_set import against_incumbent
from gossip_jax.methods.lagrangian.node_relaxation import NodeRelaxation
from gossip_jax.methods.state import Box, CutRounds, CutsAt
from gossip_jax.runtime import Paid, Step


@dataclass(frozen=True)
class NodeObbt(Step[NodeRelaxation]):
    name = "obbt"

    share: float = np.inf  # it waits with the relaxation
    useless: float = 0.4  # relative gap from which the incumbent cuts nothing off
    pays: float = 0.08  # share of the gap that it must close, to be run again
    rounds: int = 40  # of Benders cuts after it

    def applies(self, site: NodeRelaxation) -> bool:
        return (
            site.current.bounds.upper < np.inf and site.relative_gap(site.current.node.bound) <= self.useless
        )

    def run(self, site: NodeRelaxation) -> Iterator[Box | CutsAt | CutRounds | Paid]:
        before = site.optimum.bound
        yield from against_incumbent(site.benders, site.optimum.points[0], explore=True)
        if site.current.is_open:
            yield CutRounds(self.rounds)
        gain = site.optimum.bound - before
        yield Paid(not site.current.is_open or gain > self.pays * (site.current.bounds.cutoff - before))

"""A poor first stage is worse than the incumbent in every scenario, and that is far quicker to prove."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Totals
from gossip_jax.methods.benders.whole_problem import PrimalProblem
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Dominance(Step[PrimalProblem]):
    name = "dominance"

    share: float = 0.1
    nodes: int = 6  # for each scenario; a point that needs more is not poor

    def applies(self, site: PrimalProblem) -> bool:
        return site.forests.bounds.solution is not None

    def run(self, site: PrimalProblem) -> Iterator[np.ndarray]:
        """Raise each scenario's bound towards the incumbent's cost there."""
        scenarios = site.forests.scenarios
        bounds = site.forests.bounds
        forest = site.forests.fixed(site.region, site.point, site.lower)
        assert bounds.solution is not None
        for batch, costs in zip(forest.batches, bounds.solution.costs, strict=True):
            batch.aim = costs

        def hopeless(totals: Totals) -> bool:
            """Say whether the points so far beat the incumbent by more than the gap allows, on average."""
            excess = 0.0
            for batch, weight in zip(forest.batches, forest.weights, strict=True):
                excess += weight @ np.fmax(batch.aim - batch.incumbents.value, 0.0)
                excess -= weight[batch.spent > 0].sum() * (bounds.upper - bounds.cutoff)
            return bool(scenarios.comm.sum(excess) > 0)

        forest.grow(bounds.tolerance, bounds.cutoff, self.nodes * scenarios.count, hopeless)
        yield scenarios.share.held([batch.lower for batch in forest.batches])

"""A poor first stage is worse than the incumbent in every scenario, and that is far quicker to prove."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class Dominance(Step):
    name = "dominance"
    collective = True

    share: float = 0.1
    nodes: int = 6  # for each scenario

    def dismisses(self, forest: Forest, bounds: GlobalBounds, scenarios: int) -> bool:
        """Raise each scenario's bound to the incumbent's cost there; the forest cannot go on afterwards."""
        assert bounds.solution is not None
        for batch, costs in zip(forest.batches, bounds.solution.costs, strict=True):
            batch.aim = costs

        def hopeless(totals: Totals) -> bool:
            """The points found so far beat the incumbent by more than the gap allows, on average."""
            saved = seen = 0.0
            for batch, weight in zip(forest.batches, forest.weights, strict=True):
                saved += float(weight @ np.fmax(batch.aim - batch.incumbents.value, 0.0))
                seen += weight[batch.spent > 0].sum()
            return bool(forest.runtime.comm.sum(saved - seen * (bounds.upper - bounds.cutoff)) > 0)

        reached = forest.grow(bounds.tolerance, bounds.cutoff, self.nodes * scenarios, hopeless)
        return reached.lower >= bounds.cutoff

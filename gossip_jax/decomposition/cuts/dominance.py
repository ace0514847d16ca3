"""A poor first stage is worse than the incumbent in every scenario, and that is far quicker to prove."""

from dataclasses import dataclass

from gossip_jax.decomposition.global_bounds import GlobalBounds
from gossip_jax.runtime.schedule import Step
from gossip_jax.spatial.forest import Forest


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
        return forest.grow(bounds.tolerance, bounds.cutoff, self.nodes * scenarios).lower >= bounds.cutoff

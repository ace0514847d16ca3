"""The incumbent's multipliers of nonanticipativity close its node at once where there is no duality gap."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.decomposition.heuristics.search import Heuristics
from gossip_jax.decomposition.subproblems import Region
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class LocalMultipliers(Step):
    name = "local_multipliers"
    collective = True

    def take(self, heuristics: Heuristics, region: Region) -> np.ndarray | None:
        """Once, if the incumbent lies in the region."""
        if (multipliers := heuristics.multipliers_in(region)) is not None:
            heuristics.latest = None
        return multipliers

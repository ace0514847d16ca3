"""The first stage's whole range, before a method has been chosen."""

import numpy as np

from gossip_jax.methods.state.findings import Box
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model import affine_minimum
from gossip_jax.runtime import Site


class Root(Site):
    """The site at which steps narrow it by feasibility alone."""

    collective = True

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self.region = scenarios.root
        self.is_empty = False
        self.accept(Box(by_propagation(scenarios, self.region)))

    @property
    def is_open(self) -> bool:
        return not self.is_empty

    @property
    def least_cost(self) -> float:
        """Bound the cost by the columns' ranges alone, for a solve that stops before its first LP ends."""
        if self.is_empty:
            return -np.inf
        parts = []
        for system in self.scenarios.systems(self.region):
            columns = system.structure.pattern.col[system.objective_entries]
            cost = system.coefficients.take(system.objective_entries).table()
            parts.append(
                affine_minimum(system.offset, cost.T, system.lo[:, columns].T, system.hi[:, columns].T)
            )
        return self.scenarios.share.expectation(self.scenarios.share.held(parts))

    def accept(self, finding: Box) -> bool:
        before = self.region
        self.is_empty = finding.region is None
        self.region = finding.region or before
        return self.is_empty or bool(np.any(self.region.width < before.width))

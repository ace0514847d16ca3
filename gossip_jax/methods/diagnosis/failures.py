"""Which scenarios a plan fails, and what it costs in the others."""

from contextlib import suppress

import numpy as np

from gossip_jax.forest import Forest, Totals, TreeBatch, expectation
from gossip_jax.methods.state import GlobalBounds, Scenarios, Solution
from gossip_jax.runtime import Stopped


class _Survivors(Forest):
    """A forest that goes on when a tree turns out to be infeasible, and leaves that out of its totals."""

    def _totals(self, lowers: list[np.ndarray]) -> Totals:
        own = np.zeros(2)
        for weight, lower, batch in zip(self.weights, lowers, self.batches, strict=True):
            alive = lower < np.inf
            own += expectation(weight[alive], lower[alive]), weight[alive] @ batch.incumbents.value[alive]
        lower, upper = np.sum(self._comm.gather(own), axis=0)
        return Totals(lower, upper if upper < np.inf else np.inf)


def scenario_by_scenario(scenarios: Scenarios, bounds: GlobalBounds) -> Solution:
    """Solve each scenario at the fixed first stage. A cost is +inf if it has no point, and NaN if unknown."""
    lo, hi = scenarios.problem.first_stage_bounds
    point = np.where(np.isfinite(lo), lo, np.minimum(0.0, hi))  # at a low threshold every cost counts
    # The untightened systems: what was derived from other scenarios must not count against this one.
    systems = [block.restriction.at(block.system, point) for block in scenarios.blocks]
    batches = [TreeBatch(system, scenarios.tools(system)) for system in systems]
    with suppress(Stopped), scenarios.runtime.phase("primal problems"):
        _Survivors(batches, scenarios.probabilities, scenarios.runtime).grow(bounds.tolerance)
    inputs = []
    costs = []
    for batch in batches:
        found = batch.incumbents.value < np.inf
        inputs.append(np.where(found[:, None], batch.system.inputs_of(batch.incumbents.x), np.nan))
        costs.append(np.where(found, batch.incumbents.cost, np.where(batch.lower == np.inf, np.inf, np.nan)))
    return Solution(point, inputs, costs)

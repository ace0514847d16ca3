"""The last step of a solve: make the plan locally optimal, and not merely within the gap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal import Ending, Plan, Recourse
from gossip_jax.methods.primal.inputs import completed
from gossip_jax.methods.primal.whole_nlp import columns_of, has_smooth_first_stage, whole_minimum
from gossip_jax.methods.state import Block, Scenarios
from gossip_jax.nlp import WARM, snapped, solved, tightened
from gossip_jax.nlp.scenario_programs import program
from gossip_jax.runtime import Paid, Step
from gossip_jax.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Polish(Step[Ending]):
    name = "polish"
    phase = "local search"

    share: float = 0.05
    small: int = 20_000  # columns that are polished whatever the solve has cost
    price: float = 60  # of a scenario, in LPs
    sample: int = 16  # scenarios; if none of them gains, the others are left
    level: float = 0.01 * WARM  # of the barrier: low, to stay at this minimum
    exact: float = 1e-8  # relative gain, or gap, that is not worth having
    same: float = 1e-6  # relative loss within which the whole program has reached the same minimum

    def applies(self, site: Ending) -> bool:
        bounds = site.primal.bounds
        inexact = bounds.upper < np.inf and self.exact * abs(bounds.upper) < bounds.upper - bounds.lower
        return inexact and site.primal.scenarios.is_nonlinear

    def run(self, site: Ending) -> Iterator[Plan | Recourse | Paid]:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        before = bounds.upper
        earned = self.share * scenarios.runtime.work() / (self.price * scenarios.count)
        portion = max(
            self.small / columns_of(scenarios.problem), earned
        )  # of the scenarios, that it can afford
        done = False
        solution = bounds.solution
        assert solution is not None
        if portion >= 1 and has_smooth_first_stage(scenarios):
            yield whole_minimum(scenarios, scenarios.by_group(solution.inputs), self.level)
            done = site.primal.latest_value <= before + self.same * abs(before)
        if not done:
            parts = zip(scenarios.blocks, solution.inputs, solution.costs, strict=True)
            yield Recourse([self._recourse(scenarios, *part, portion) for part in parts])
        yield Paid(bounds.upper < before)

    def _recourse(
        self, scenarios: Scenarios, block: Block, inputs: np.ndarray, costs: np.ndarray, portion: float
    ) -> np.ndarray:
        """Return better inputs for the costliest `portion` of a block's members."""
        system = block.system
        inputs = inputs.copy()
        fixed = system.structure.integer | (np.arange(system.structure.columns) < system.first)
        order = np.argsort(-scenarios.probabilities[system.scenarios] * np.abs(costs), kind="stable")
        order = order[: math.ceil(portion * system.members)]
        sample = order[:: max(1, len(order) // self.sample)]
        for members in sample, np.setdiff1d(order, sample):
            if not len(members):
                break
            x = completed(system, members, inputs[members]).T
            nlp, _ = tightened(scenarios.kernels(system), program(system, members).fixing(fixed, x))
            x = solved(scenarios.runtime, nlp, x, self.level).x.T
            found = system.inputs_of(snapped(x, system.lo[members], system.hi[members])).copy()
            found[:, : system.first] = inputs[members, : system.first]
            cost, violation = system.check(members, found)
            gain = np.where(violation <= FEASIBILITY, costs[members] - cost, 0.0)
            inputs[members[gain > 0]] = found[gain > 0]
            if not np.any(gain > self.exact * np.abs(cost)):
                break
        return inputs

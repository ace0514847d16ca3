"""The last step of a solve: make the plan locally optimal, and not merely within the gap."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal.steps.two_stage_nlp import has_smooth_first_stage, whole_minimum
from gossip_jax.methods.primal.whole_nlp import columns_of, completed, offer_inputs, offer_plan
from gossip_jax.methods.state.scenarios import Block, Subproblems
from gossip_jax.nlp import WARM
from gossip_jax.nlp.scenario_programs import program, snapped, solved, tightened
from gossip_jax.runtime.schedule import Step
from gossip_jax.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Polish(Step):
    name = "polish"
    collective = True

    share: float = 0.05
    small: int = 20_000  # columns that are polished whatever the solve has cost
    price: float = 60  # of a scenario, in LPs
    sample: int = 16  # scenarios; if none of them gains, the others are left
    level: float = 0.01 * WARM
    exact: float = 1e-8  # relative gain, or gap, that is not worth having

    def suits(self, work: Subproblems) -> bool:
        bounds, comm = work.bounds, work.runtime.comm
        inexact = self.exact * abs(bounds.upper) < bounds.upper - bounds.lower and bounds.upper < np.inf
        nonlinear = comm.any(any(block.system.structure.terms for block in work.blocks))
        return inexact and nonlinear and not comm.any(work.runtime.limits.expired())

    def improve(self, work: Subproblems) -> bool:
        solution, before, comm = work.bounds.solution, work.bounds.upper, work.runtime.comm
        assert solution is not None
        earned = self.share * work.schedule.work() / (self.price * work.problem.scenarios)
        portion = max(self.small / max(columns_of(work), 1), earned)  # of the scenarios, that can be afforded
        with work.runtime.phase("local search"):
            if portion >= 1 and has_smooth_first_stage(work):
                inputs = work.by_group(solution.inputs)
                plan = comm.leader(whole_minimum(work, inputs, self.level) if comm.rank == 0 else None)
                assert plan is not None
                if offer_plan(work, plan, repair=False) <= before + 100 * self.exact * abs(before):
                    return work.bounds.upper < before
            parts = zip(work.blocks, solution.inputs, solution.costs, strict=True)
            offer_inputs(work, solution.point, [self._recourse(work, *part, portion) for part in parts])
        return work.bounds.upper < before

    def _recourse(
        self, work: Subproblems, block: Block, inputs: np.ndarray, costs: np.ndarray, portion: float
    ) -> np.ndarray:
        system, inputs = block.system, inputs.copy()
        fixed = system.structure.integer | (np.arange(system.structure.columns) < system.first)
        order = np.argsort(-work.probabilities[system.scenarios] * np.abs(costs), kind="stable")
        order = order[: int(np.ceil(portion * system.members))]
        sample = order[:: max(1, len(order) // self.sample)]
        for members in sample, np.setdiff1d(order, sample):
            if not len(members):
                break
            x = completed(system, members, inputs[members]).T
            nlp = tightened(work.tools(system.structure).kernels, program(system, members).fixing(fixed, x))[
                0
            ]
            x = solved(work.runtime, nlp, x, self.level).x.T
            found = system.inputs_of(snapped(x, system.lo[members], system.hi[members])).copy()
            found[:, : system.first] = inputs[members, : system.first]
            cost, violation = system.check(members, found)
            gain = np.where(violation <= FEASIBILITY, costs[members] - cost, 0.0)
            inputs[members[gain > 0]] = found[gain > 0]
            if not np.any(gain > self.exact * np.abs(cost)):
                break
        return inputs

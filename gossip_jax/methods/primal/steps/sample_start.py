"""A first plan without any relaxation: solve a few scenarios from several starts, then carry that to all."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.forest import next_known
from gossip_jax.methods.primal import Opening, Plan, Subset, columns_of, has_smooth_first_stage
from gossip_jax.methods.primal.inputs import input_bounds
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import Problem
from gossip_jax.nlp import COLD, WARM, best_minimum, feasible, scattered, solved, varied
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class SampleStart(Step[Opening]):
    name = "sample_start"
    phase = "local search"

    starts: int = 9
    searched: int = 8000  # columns over all the starts, at most
    iterations: int = 70  # from each; one that needs more seldom wins
    sample: int = 3  # scenarios
    growth: int = 6  # of the sample, from one solve to the next
    repairs: int = 5  # solves in which, instead, only a few scenarios join: those that were infeasible
    joining: int = 4
    largest: int = 100_000  # columns in one program
    level: float = 0.01 * COLD  # of the barrier, from the last sample's solution
    warm_level: float = 0.1 * WARM  # likewise, if that suits every scenario

    def applies(self, site: Opening) -> bool:
        scenarios = site.primal.scenarios
        integer = scenarios.comm.any(any(block.system.structure.integer.any() for block in scenarios.blocks))
        small = self._fits(scenarios, self.sample)
        return small and not integer and site.method != "extensive" and has_smooth_first_stage(scenarios)

    def run(self, site: Opening) -> Iterator[Plan]:
        scenarios = site.primal.scenarios
        for plan in (plans := scenarios.comm.from_leader(partial(self._carried, scenarios))):
            yield plan._replace(repair=plan is plans[-1])

    def _fits(self, scenarios: Scenarios, count: int) -> bool:
        return columns_of(scenarios.problem) * count <= self.largest * scenarios.count

    def _carried(self, scenarios: Scenarios) -> list[Plan]:
        """Return the last sample's first stage with recourse everywhere, and the minimum from there."""
        total = scenarios.count
        rank = np.random.default_rng(0).permutation(total)
        for group in scenarios.problem.groups[: self.sample]:
            rank[group.scenarios[0]] = 0
        count = self.sample
        chosen = rank < count
        repairs = 0
        plans = self._best_of_sample(scenarios, chosen)
        while plans and not chosen.all():
            point = plans[-1].point
            inputs = _spread(scenarios.problem, plans[-1].inputs, chosen)
            wider = total if count * self.growth**1.5 > total else count * self.growth
            if not self._fits(scenarios, wider):
                return [Plan(point, inputs)]
            inputs, failed = Subset(scenarios, chosen | (rank < wider)).recourse(inputs, self.level)
            if len(failed) and repairs < self.repairs:
                chosen[failed[: self.joining]] = True
                repairs += 1
            else:
                chosen |= rank < wider
                count = wider
            sample = Subset(scenarios, chosen)
            joint, x = sample.joint(inputs)
            level = self.level if len(failed) else self.warm_level
            local = solved(scenarios.runtime, joint.nlp, x, level, sample.count)
            plans = [Plan(point, inputs), sample.plan(joint, local, inputs)]
            if len(failed) and not chosen.all() and not feasible(joint.nlp, local.x)[0]:  # the wrong basin
                chosen = (rank < 1) | np.isin(np.arange(total), failed[: self.sample])
                plans = self._best_of_sample(scenarios, chosen)
        return plans

    def _best_of_sample(self, scenarios: Scenarios, chosen: np.ndarray) -> list[Plan]:
        """Search from all ones, from all zeros and from random points."""
        sample = Subset(scenarios, chosen)
        inputs = [np.clip(1.0, *input_bounds(scenarios.problem, group)) for group in scenarios.problem.groups]
        joint, ones = sample.joint(inputs)
        starts = int(np.clip(self.searched // len(ones), 1, self.starts))
        box = joint.nlp.box
        x = np.repeat(ones, starts, axis=1)
        x[:, 1:2] = np.clip(0.0, *box)
        x[:, 2:] = scattered(box, np.clip(x[:, 2:], *box), np.random.default_rng(0))
        best = best_minimum(scenarios.runtime, joint.nlp, x, varied(starts), sample.count, self.iterations)
        return [sample.plan(joint, best, inputs)] if feasible(joint.nlp, best.x)[0] else []


def _spread(problem: Problem, inputs: list[np.ndarray], known: np.ndarray) -> list[np.ndarray]:
    """Give each scenario that is not `known` the inputs of the next one in its group that is."""
    tables = []
    for group, table in zip(problem.groups, inputs, strict=True):
        if known[group.scenarios].any():
            table = table[next_known(known[group.scenarios], np.arange(len(table)))]
        tables.append(np.clip(table, *input_bounds(problem, group)))
    return tables

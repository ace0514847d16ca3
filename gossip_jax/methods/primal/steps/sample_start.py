"""A first point without any relaxation: solve a few scenarios from several starts, then carry that to all."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal.steps.two_stage_nlp import has_smooth_first_stage
from gossip_jax.methods.primal.upper_bounding import Guess, Opening
from gossip_jax.methods.primal.whole_nlp import Plan, Scenarios, columns_of, guess_from, input_bounds
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.nlp import COLD, WARM, Local, feasible
from gossip_jax.nlp.scenario_programs import scattered, solved, varied


@dataclass(frozen=True)
class SampleStart(Opening):
    name = "sample_start"

    starts: int = 9
    searched: int = 8000  # columns over all the starts, at most
    iterations: int = 70  # from each
    sample: int = 3  # scenarios
    growth: int = 6  # of the sample, from one solve to the next
    repairs: int = 5  # solves in which, instead, only a few scenarios join: those that were infeasible
    joining: int = 4
    largest: int = 100_000  # columns in one program
    level: float = 0.01 * COLD  # from the last sample's solution

    def suits(self, work: Subproblems, method: str) -> bool:
        continuous = not work.runtime.comm.any(any(b.system.structure.integer.any() for b in work.blocks))
        small = columns_of(work) * self.sample <= self.largest * work.problem.scenarios
        return continuous and small and method != "extensive" and has_smooth_first_stage(work)

    def guess(self, work: Subproblems) -> Guess | None:
        comm = work.runtime.comm
        plans = comm.leader(self._carried(work) if comm.rank == 0 else [])
        guesses = [guess_from(work, plan, repair=plan is plans[-1]) for plan in plans]
        return guesses[-1] if guesses else None

    def _carried(self, work: Subproblems) -> list[Plan]:
        """The last sample's first stage with its recourse in every scenario, then the minimum from there."""
        total, count = work.problem.scenarios, self.sample
        rank = np.random.default_rng(0).permutation(total)
        for group in work.problem.groups[: self.sample]:
            rank[group.scenarios[0]] = 0
        chosen, repairs = rank < count, 0
        plans = self._best_of_sample(work, chosen)
        while plans and not chosen.all():
            point, inputs = plans[-1].point, _spread(work, plans[-1].inputs, chosen)
            wider = total if count * self.growth**1.5 > total else count * self.growth
            if columns_of(work) * wider > self.largest * total:
                return [Plan(point, inputs)]
            inputs, failed = Scenarios(work, chosen | (rank < wider)).recourse(inputs, self.level)
            if len(failed) and repairs < self.repairs:
                chosen[failed[: self.joining]], repairs = True, repairs + 1
            else:
                chosen, count = chosen | (rank < wider), wider
            some = Scenarios(work, chosen)
            joint, x = some.joint(inputs)
            local = solved(work.runtime, joint.nlp, x, self.level if len(failed) else 0.1 * WARM, some.count)
            plans = [Plan(point, inputs), some.plan(joint, local, inputs)]
            if len(failed) and not chosen.all() and not feasible(joint.nlp, local.x)[0]:  # the wrong basin
                chosen = (rank < 1) | np.isin(np.arange(total), failed[: self.sample])
                plans = self._best_of_sample(work, chosen)
        return plans

    def _best_of_sample(self, work: Subproblems, chosen: np.ndarray) -> list[Plan]:
        some, random = Scenarios(work, chosen), np.random.default_rng(0)
        joint, ones = some.joint(inputs := _ones(work))
        starts = int(np.clip(self.searched // len(ones), 1, self.starts))
        nlp, x = joint.nlp.take(np.zeros(starts, int)), np.repeat(ones, starts, axis=1)
        x[:, 1:2] = np.clip(0.0, *joint.nlp.box)
        x[:, 2:] = scattered(joint.nlp.box, np.clip(x[:, 2:], *joint.nlp.box), random)
        local = solved(work.runtime, nlp, x, varied(starts), some.count, self.iterations)
        value = np.where(feasible(nlp, local.x), np.sum(nlp.cost * local.x, axis=0), np.inf)
        best = Local(*(table[..., [value.argmin()]] for table in local))
        return [some.plan(joint, best, inputs)] if value.min() < np.inf else []


def _ones(work: Subproblems) -> list[np.ndarray]:
    return [np.clip(1.0, *input_bounds(work, group)) for group in work.problem.groups]


def _spread(work: Subproblems, inputs: list[np.ndarray], known: np.ndarray) -> list[np.ndarray]:
    """Each scenario that is not `known` takes the inputs of the next one in its group that is."""
    tables = []
    for group, table in zip(work.problem.groups, inputs, strict=True):
        if len(solved := np.flatnonzero(known[group.scenarios])):
            table = table[solved[np.minimum(np.searchsorted(solved, np.arange(len(table))), len(solved) - 1)]]
        tables.append(np.clip(table, *input_bounds(work, group)))
    return tables

"""A design from a few scenarios, searched as one tree. Scenarios that it does not suit join them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Forest
from gossip_jax.methods.primal import Interlude, Lead, Plan, WarmStarts
from gossip_jax.methods.primal.sample import Sample, lately_failed
from gossip_jax.methods.state import GlobalBounds, Scenarios
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class SampleDesign(Step[Interlude]):
    """Waits twice as long after each run. One that finds nothing doubles the wait again, and the sample."""

    name = "sample_design"
    phase = "local search"

    share: float = np.inf
    after: float = 2e9  # nanoseconds of effort before the first run, by which most solves have ended
    after_each: float = 5e6  # likewise for each scenario, since a design has to be evaluated in all
    budget: float = 0.25  # of `after`, for a sample's tree in the first run; it doubles with each
    many: int = 16  # first-stage integers; a method soon meets the best values of fewer
    wide: float = 0.02  # relative gap from which a far better design may exist
    vast: float = 0.5  # likewise without many integers
    largest: int = 2000  # columns, beyond which only scenarios that were infeasible join a sample
    repairs: int = 6  # in a run, at most

    def applies(self, site: Interlude) -> bool:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        if scenarios.comm.size > 1 or scenarios.count == 1:
            return False
        gap = self.wide if np.count_nonzero(scenarios.integer) >= self.many else self.vast
        if bounds.upper - bounds.lower < gap * abs(bounds.upper):
            return False
        first = max(self.after, self.after_each * scenarios.count)
        calls, _, successes = scenarios.schedule.stats[self.name]
        return scenarios.runtime.counters.effort >= first * 2**calls * 2 ** (calls - successes)

    def run(self, site: Interlude) -> Iterator[Plan | WarmStarts | Lead]:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        before = bounds.upper
        calls, _, successes = scenarios.schedule.stats[self.name]
        widest = max(block.system.structure.columns - block.system.first for block in scenarios.blocks)
        size = min(2 ** (calls - successes), 1 + self.largest // (1 + widest), scenarios.count)
        chosen = _drawn(scenarios, size, seed=calls)
        for repair in range(1 + self.repairs):
            budget = self.budget * self.after * 2**calls / (1 + repair)
            sample = _searched(scenarios, bounds, chosen, budget)
            if not sample.has_point:
                return
            failed_before = lately_failed(scenarios, 1)
            yield from sample.findings()
            failed = lately_failed(scenarios, 1)
            merely_dearer = before < np.inf and failed == failed_before
            if bounds.upper < before or merely_dearer or chosen[failed].all():
                return
            chosen[failed] = True


def _searched(scenarios: Scenarios, bounds: GlobalBounds, chosen: np.ndarray, effort: float) -> Sample:
    """Search a sample's tree from the incumbent, with so much effort."""
    runtime = scenarios.runtime
    sample = Sample(scenarios, chosen)
    sample.tree.is_heuristic = True
    if bounds.solution:
        sample.tree.incumbents.offer(np.zeros(1, int), sample.point(bounds.solution.inputs))
    end = runtime.counters.effort + effort
    forest = Forest([sample.tree], np.ones(1), runtime)
    forest.grow(bounds.tolerance, pause=lambda _: runtime.counters.effort >= end)
    return sample


def _drawn(scenarios: Scenarios, count: int, seed: int) -> np.ndarray:
    """Mark so many scenarios: the first, which is often the nominal one, then hard ones, then any."""
    urgency = np.random.default_rng(seed).random(scenarios.count)
    urgency[lately_failed(scenarios, count // 2)] += 1
    urgency[0] = np.inf
    return urgency >= np.sort(urgency)[-count]

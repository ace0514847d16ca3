"""Newton's method before any LP, for a nonlinear model so large that its LPs would keep it waiting."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import minima
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.convexity import nonconvex_terms
from gossip_jax.methods.primal import Lead, Opening, Plan, WarmStarts
from gossip_jax.methods.primal.inputs import input_bounds
from gossip_jax.methods.primal.sample import Sample
from gossip_jax.methods.state import Scenarios
from gossip_jax.nlp import COLD, Nlp, best_minimum, feasible, solved
from gossip_jax.nlp.rounding import Rounding, undecided
from gossip_jax.nlp.scenario_programs import program
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class FirstMinimum(Step[Opening]):
    """Solves the first scenario's continuous relaxation, and dives from there if it has integers."""

    name = "first_minimum"
    phase = "local search"

    largest: int = 100_000  # columns
    searched: int = 30_000  # columns over both starts; a larger model has only the first
    iterations: int = 150  # from each start
    solves: int = 50  # in the dive, at most
    level: float = 0.01 * COLD  # of the barrier in each of them
    retries: int = 3  # from one point of the dive, each rounding half as many as the one before
    part: float = 0.35  # of the fractional integers, that are rounded in the first try
    noise: float = 0.1  # on their fractions: enough to break ties, and to vary the retries

    def applies(self, site: Opening) -> bool:
        scenarios = site.primal.scenarios
        if scenarios.comm.size > 1 or site.primal.bounds.upper < np.inf:
            return False
        system = next(block.system for block in scenarios.blocks if 0 in block.system.scenarios)
        suits = system.structure.has_slow_lps and system.structure.columns <= self.largest
        return suits and bool(nonconvex_terms(system).any())  # otherwise tangents lead to better points

    def run(self, site: Opening) -> Iterator[Plan | WarmStarts | Lead]:
        scenarios = site.primal.scenarios
        sample = Sample(scenarios, np.arange(scenarios.count) == 0)
        incumbents = sample.tree.incumbents
        only = np.zeros(1, int)
        nlp = program(incumbents.system, only)
        values = (1.0, 0.0)[: max(1, self.searched // len(nlp.cost))]
        starts = np.vstack([sample.point(_all_at(scenarios, value)) for value in values])
        relaxed = best_minimum(scenarios.runtime, nlp, starts.T, COLD, 1, self.iterations)
        for x in self._dive(incumbents.kernels, nlp, relaxed.x):
            if incumbents.offer(*minima(incumbents.system, only, x.T)):
                yield from sample.findings()
                return

    def _dive(self, kernels: Kernels, nlp: Nlp, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yield minima (columns, 1) with ever more integers rounded, and back out of dead ends."""
        yield x
        random = np.random.default_rng(0)
        path = [(nlp, x, 0)] if undecided(nlp).any() and feasible(nlp, x)[0] else []
        for _ in range(self.solves):
            if not path or kernels.runtime.limits.expired():
                return
            nlp, x, failures = path.pop()
            if failures < self.retries:
                path.append((nlp, x, failures + 1))
            rounding = Rounding(self.part / 2**failures, self.noise, upward=0.0)
            nlp, alive = rounding.applied(kernels, nlp, x, random, last=False)
            if alive[0] and feasible(nlp, x := solved(kernels.runtime, nlp, x, self.level).x)[0]:
                yield x
                path.append((nlp, x, 0))


def _all_at(scenarios: Scenarios, value: float) -> list[np.ndarray]:
    """Return each block's inputs, as near to one value as their bounds allow."""
    problem = scenarios.problem
    return scenarios.by_block([np.clip(value, *input_bounds(problem, group)) for group in problem.groups])

"""Integers for a tree that finds no point: those that HiGHS chooses in its relaxation, at random costs.

The true cost leads every search to where the relaxation misleads most. Random ones lead elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.forest import Points, minima, with_integers_fixed
from gossip_jax.forest.rounds import BeforeRound
from gossip_jax.methods.extensive.outer_relaxation import OuterRelaxation
from gossip_jax.nlp import COLD, solved
from gossip_jax.runtime import Step, Work
from gossip_jax.solvers.highs import solve_mip

_COVER = 12  # tangents across each range
_ANY_POINT: dict[str, Any] = {"mip_max_nodes": 200, "mip_rel_gap": 0.9}  # the cost means nothing


@dataclass(frozen=True)
class RandomCosts(Step[BeforeRound]):
    name = "random_costs"
    phase = "local search"

    share: float = np.inf
    after: int = 2000  # nodes without a point
    soon: int = 200  # likewise in a tree of which nothing but a point is wanted
    spacing: int = 3  # factor on that, for each run that has failed
    attempts: int = 24  # in a run
    misses: int = 3  # of those in which HiGHS finds nothing, after which the relaxation seems too hard
    level: float = 0.01 * COLD  # of the barrier

    def applies(self, site: BeforeRound) -> bool:
        batch = site.batch
        if not site.has_many_designs or batch.incumbents.value[0] < np.inf:
            return False
        calls, _, successes = batch.tools.schedule.stats[self.name]
        after = self.soon if batch.is_heuristic else self.after
        return batch.spent[0] >= after * self.spacing ** (calls - successes)

    def run(self, site: BeforeRound) -> Iterator[Points]:
        incumbents = site.batch.incumbents
        system = incumbents.system
        runtime = incumbents.kernels.runtime
        integer = system.structure.integer
        only = np.zeros(1, int)
        random = np.random.default_rng(site.batch.tools.schedule.stats[self.name].calls)
        relaxation = OuterRelaxation(system, incumbents.kernels)
        relaxation.cover(_COVER)
        misses = 0
        for _ in range(self.attempts):
            if incumbents.value[0] < np.inf or misses == self.misses or runtime.limits.expired():
                return
            cost = integer * random.random(len(integer))
            runtime.counters.add(Work.MASTER_MILP)
            found = solve_mip(relaxation.rows, *relaxation.box, cost, integer, runtime.limits, **_ANY_POINT)
            if not found.points:
                misses += 1
                continue
            x = found.points[0]
            nlp, hopeful = with_integers_fixed(incumbents, only, x[None])
            if len(hopeful):
                x = solved(runtime, nlp, x[:, None], self.level).x[:, 0]
                yield minima(system, only, x[None])
            relaxation.touch(x)

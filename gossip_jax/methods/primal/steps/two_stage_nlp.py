"""Newton's method on the whole problem from a guess, with its integers fixed.

It reaches optima on the edge of feasibility, and its multipliers of nonanticipativity seed the dual.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal import Guessed, Plan, columns_of, has_smooth_first_stage, whole_minimum
from gossip_jax.nlp import COLD, WARM
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class TwoStageNlp(Step[Guessed]):
    name = "two_stage_nlp"
    phase = "local search"

    share: float = 0.1
    grace: int = 0
    small: int = 10_000  # columns up to which it costs next to nothing
    largest: int = 500_000  # columns, for the memory of the factorisation
    price: float = 80  # of a scenario, in LPs

    def applies(self, site: Guessed) -> bool:
        scenarios = site.primal.scenarios
        if site.guess.x is None or not has_smooth_first_stage(scenarios):
            return False
        columns = columns_of(scenarios.problem)
        earned = self.price * scenarios.count <= self.share * scenarios.runtime.work()
        return columns <= self.largest and (
            columns <= self.small or earned or site.primal.bounds.upper == np.inf
        )

    def run(self, site: Guessed) -> Iterator[Plan]:
        scenarios = site.primal.scenarios
        point, value, x = site.guess
        assert x is not None
        inputs = scenarios.by_group(
            [b.system.inputs_of(own) for b, own in zip(scenarios.blocks, x, strict=True)]
        )
        for table in inputs:
            table[:, : len(point)] = point
        yield whole_minimum(scenarios, inputs, WARM if value < np.inf else COLD)._replace(repair=True)

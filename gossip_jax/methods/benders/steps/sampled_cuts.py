"""A sample of many scenarios is usually enough to cut off an infeasible first stage, so it is tried first."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.methods.benders.decomposition import BeforeCuts
from gossip_jax.methods.benders.scenario_lps import ScenarioLps
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class SampledCuts(Step[BeforeCuts]):
    name = "sampled_cuts"

    share: float = 0.005  # on most models no point is infeasible
    grace: int = 3
    size: int = 64
    sparsest: int = 12  # the sample is at most one scenario in so many, or it would save too little

    def applies(self, site: BeforeCuts) -> bool:
        return site.benders.scenarios.count >= self.size * self.sparsest

    def run(self, site: BeforeCuts) -> Iterator[ScenarioLps]:
        yield site.benders.solve(site.query, site.query, stride=site.benders.scenarios.count // self.size)

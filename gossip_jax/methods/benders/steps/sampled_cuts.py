"""A sample of many scenarios is usually enough to cut off an infeasible first stage, so it is tried first."""

from dataclasses import dataclass

from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class SampledCuts(Step):
    name = "sampled_cuts"
    collective = True

    share: float = 0.005
    grace: int = 3
    size: int = 64
    sparsest: int = 12  # the sample is at most one scenario in so many

    def stride(self, scenarios: int) -> int:
        """Between the scenarios of the sample; 0 if they are too few for one."""
        return scenarios // self.size if scenarios >= self.size * self.sparsest else 0

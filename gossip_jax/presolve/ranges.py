"""The bounds from which the other reductions start."""

from dataclasses import dataclass

from gossip_jax.presolve.envelope import with_ranges
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.system import System


@dataclass(frozen=True)
class Ranges(Presolver):
    name = "ranges"

    def reduce(self, system: System, budget: Budget) -> System:
        if not system.structure.terms and not system.structure.integer.any():
            return system
        return with_ranges(system, budget)

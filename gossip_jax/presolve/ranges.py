"""The bounds from which the other reductions start."""

from dataclasses import dataclass

from gossip_jax.kernels.backend import Backend
from gossip_jax.lifted.system import System
from gossip_jax.presolve.envelope import with_ranges
from gossip_jax.presolve.protocol import Presolver


@dataclass(frozen=True)
class Ranges(Presolver):
    name = "ranges"

    def reduce(self, system: System, backend: Backend) -> System:
        if not system.structure.terms and not system.structure.integer.any():
            return system
        return with_ranges(system, backend)

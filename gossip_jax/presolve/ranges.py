"""The bounds from which the other reductions start."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.lifted.system import System
from gossip_jax.presolve.envelope import with_ranges
from gossip_jax.presolve.sites import Lifted
from gossip_jax.runtime.steps import Step


@dataclass(frozen=True)
class Ranges(Step[Lifted]):
    name = "ranges"

    def run(self, site: Lifted) -> Iterator[System]:
        system = site.system
        if not system.structure.terms and not system.structure.integer.any():
            return
        yield with_ranges(system, site.backend)

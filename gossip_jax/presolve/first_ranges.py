"""The bounds from which the other reductions start."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.lifted import System
from gossip_jax.presolve.prober import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Ranges(Step[Presolving]):
    name = "ranges"

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        if not system.structure.terms and not system.structure.integer.any():
            return
        yield with_ranges(system, site.backend)

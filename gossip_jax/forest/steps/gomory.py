"""Gomory's mixed-integer cuts for the extensive form's tree, once it is clear that the tree will be large.

By then an incumbent has narrowed the box, which strengthens them. The tree starts again with the cuts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.rounds import BeforeRound, Restart
from gossip_jax.presolve.cuts.rounding import ROUNDS, gomory_separator
from gossip_jax.presolve.cuts.rounds import separated
from gossip_jax.presolve.editing import with_rows
from gossip_jax.presolve.trial import affordable
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class GomoryCuts(Step[BeforeRound]):
    name = "gomory_cuts"

    open_nodes: int = 300  # a tree that never has so many closes sooner without the cuts
    least_gain: float = 0.01  # of the root's bound, for which the tree so far is given up

    def applies(self, site: BeforeRound) -> bool:
        batch = site.batch
        system = batch.system
        if system.origin or batch.was_cut or batch.reduced or len(batch.store) < self.open_nodes:
            return False
        return system.members == 1 and bool(system.structure.integer.any()) and affordable(system)

    def run(self, site: BeforeRound) -> Iterator[Restart]:
        batch = site.batch
        system = batch.system.within(batch.hulls(np.zeros(1, int)))
        backend = batch.tools.kernels.backend
        cuts, gain = separated(system, backend, gomory_separator(system.structure), ROUNDS)
        yield Restart(with_rows(system, cuts) if gain > self.least_gain else None)

"""Gomory's cuts for all scenarios at once, from the one member whose rows and box relax all the others'.

They strengthen Benders cuts at fractional first stages, of which a master with many integers sees many.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.presolve.cuts.rounding import ROUNDS, gomory_separator
from gossip_jax.presolve.cuts.rounds import separated
from gossip_jax.presolve.editing import with_rows
from gossip_jax.presolve.ranges import envelope
from gossip_jax.presolve.sites import Presolving
from gossip_jax.presolve.trial import affordable
from gossip_jax.runtime import Step
from gossip_jax.solvers.highs import LinearRows
from gossip_jax.solvers.listing import MOST_NUMBERS, feasible_points


@dataclass(frozen=True)
class SharedGomoryCuts(Step[Presolving]):
    name = "shared_gomory_cuts"

    fewest_integers: int = 20  # in the first stage; fewer are enumerated sooner without the cuts
    listed: int = MOST_NUMBERS  # likewise a first stage whose points fit a list of this size
    least_gain: float = 0.1  # of the root's bound, for which every scenario's LPs should carry them

    def applies(self, site: Presolving) -> bool:
        system = site.system
        integer = system.structure.integer[: system.first]
        if system.members == 1 or integer.sum() < self.fewest_integers or not affordable(system):
            return False
        own = system.first_stage_rows
        matrix = system.structure.pattern.matrix(system.coefficients.first)[own][:, : system.first]
        rows = LinearRows(matrix, system.row_lo[0, own], system.row_hi[0, own])
        lo, hi = system.lo[0, : system.first], system.hi[0, : system.first]
        is_finite = integer.all() and np.isfinite(hi - lo).all()
        return not is_finite or feasible_points(rows, lo, hi, self.listed) is None

    def run(self, site: Presolving) -> Iterator[System]:
        loosest = envelope(site.system)
        cuts, gain = separated(loosest, site.backend, gomory_separator(loosest.structure), ROUNDS)
        if gain > self.least_gain:
            yield with_rows(site.system, cuts)

"""Probing: what propagation proves both with a binary at 0 and with it at 1 holds (Savelsbergh, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.presolve.prober import Prober, narrowed
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step


def binaries(system: System) -> np.ndarray:
    """(columns,): undecided in some member."""
    lo, hi = system.hull
    return system.structure.integer & (lo == 0) & (hi == 1)


@dataclass(frozen=True)
class Probing(Step[Presolving]):
    """Fixes a binary that has one feasible value, and narrows the other columns to the hull of both cases."""

    name = "probing"
    effort: float = 3e5  # boxes times the size of one
    worthwhile: float = 0.95  # some range must shrink to this share

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        columns = np.flatnonzero(binaries(system))
        if not len(columns):
            return
        prober, uses = Prober(system, site.backend), system.structure.pattern.by_col.counts
        columns = columns[np.argsort(-uses[columns], kind="stable")][: int(self.effort / (2 * prober.size))]
        if not len(columns):
            return
        value, before = np.repeat([0.0, 1.0], len(columns)), prober.box
        lo, hi = (
            ends.reshape(2, len(columns), -1) for ends in prober.restricted(np.tile(columns, 2), value, value)
        )
        prober.narrow(lo.min(axis=0).max(axis=0), hi.max(axis=0).min(axis=0))
        paid = np.any(prober.box.hi - prober.box.lo < self.worthwhile * (before.hi - before.lo) - 1e-9)
        if paid:
            yield narrowed(system, prober.box)

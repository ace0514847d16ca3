"""Probing: what propagation proves both with a binary at 0 and with it at 1 holds (Savelsbergh, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.presolve.ranges import Prober, narrowed
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_NO_WIDTH = 1e-9  # a range that shrinks by less was as good as fixed


@dataclass(frozen=True)
class Probing(Step[Presolving]):
    """Fixes a binary that has one feasible value, and narrows the other columns to the hull of both cases."""

    name = "probing"
    effort: float = 3e5  # boxes times the size of one
    worthwhile: float = 0.95  # some range must shrink to this share

    def applies(self, site: Presolving) -> bool:
        return len(_binaries(site.system)) > 0

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        prober = Prober(system, site.backend)
        columns = _binaries(system)
        uses = system.structure.pattern.by_col.counts[columns]
        columns = columns[np.argsort(-uses, kind="stable")][: int(self.effort / (2 * prober.size))]
        if not len(columns):
            return
        before = prober.box
        value = np.repeat([0.0, 1.0], len(columns))
        cases = prober.restricted(np.tile(columns, 2), value, value)
        lo, hi = (ends.reshape(2, len(columns), -1) for ends in cases)
        prober.narrow(lo.min(axis=0).max(axis=0), hi.max(axis=0).min(axis=0))
        if np.any(prober.box.hi - prober.box.lo < self.worthwhile * (before.hi - before.lo) - _NO_WIDTH):
            yield narrowed(system, prober.box)


def _binaries(system: System) -> np.ndarray:
    """List the binary columns that are undecided in some member."""
    lo, hi = system.hull
    return np.flatnonzero(system.structure.integer & (lo == 0) & (hi == 1))

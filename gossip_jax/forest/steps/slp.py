"""Successive linear programming: a local solver that needs only the batched LP kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.compiler import PerThread, rows_of, whole
from gossip_jax.forest import Points, Polishing, Starts
from gossip_jax.kernels.batch import members_of
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.successive_lp import Descents, TrustRegion, descend_each
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.lifted import System
from gossip_jax.runtime import Step

_USUAL_LPS = 4  # in a descent, by which the starts are dealt to the threads


@dataclass(frozen=True)
class SuccessiveLp(Step[Starts]):
    name = "successive_lp"
    phase = "local search"

    share: float = np.inf
    lps: int = 30  # in a long descent

    def applies(self, site: Starts) -> bool:
        return site.has_earned(self.lps)

    def run(self, site: Starts) -> Iterator[Points]:
        incumbents = site.incumbents
        to_beat = incumbents.value[site.trees] - incumbents.system.offset[site.trees]
        descents = Descents(site.trees, site.nodes.basis[np.arange(len(site.x))], to_beat, site.x)
        yield successive_lp(incumbents.kernels, incumbents.system, incumbents.multipliers, descents)


@dataclass(frozen=True)
class SuccessiveLpPolish(Step[Polishing]):
    name = SuccessiveLp.name
    phase = "local search"

    share: float = np.inf

    def applies(self, site: Polishing) -> bool:
        return not site.incumbents.system.structure.has_slow_lps

    def run(self, site: Polishing) -> Iterator[Points]:
        incumbents = site.incumbents
        descents = cold(incumbents.system, site.trees, site.x)
        yield successive_lp(incumbents.kernels, incumbents.system, incumbents.multipliers, descents)


def cold(system: System, members: np.ndarray, x: np.ndarray) -> Descents:
    """Return descents from the points `x` (k, columns), with no basis and nothing to beat."""
    basis = np.zeros((len(members), sum(system.structure.relaxed.shape)), np.int8)
    return Descents(whole(members), basis, np.full(len(members), np.inf), rows_of(x))


def successive_lp(
    kernels: Kernels, system: System, multipliers: np.ndarray | None, descents: Descents, loose: int = 0
) -> Points:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in the start, but those among the first `loose` columns are treated as
    continuous. A lane gives up once it is unlikely to beat its cost. Return the minima that were found.
    """
    rows, columns = system.structure.relaxed.shape
    descents = descents._replace(x=descents.x.copy())
    found = np.empty(len(descents.x), bool)
    given = members_of(system, multipliers), BoxTables(system.lo, system.hi), loose, descents, found
    kernels.launch(
        descend_each, len(found), PerThread(partial(TrustRegion, columns, rows)), *given, lps=_USUAL_LPS
    )
    return Points(descents.member[found], descents.x[found])

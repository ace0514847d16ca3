"""Local searches from far away, in trees that have grown without finding a point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Guesses, Starts
from gossip_jax.forest.incumbents import query_of
from gossip_jax.kernels.batch import solve
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System
from gossip_jax.runtime import Step

_WIDTHS = 1e-6, 1e6  # between which a range counts, so that neither a fixed nor a free column takes over
_NOISE = 0.1  # on the cost, for each attempt that came before


@dataclass(frozen=True)
class FarStarts(Step[Starts]):
    name = "far_starts"
    phase = "local search"

    share: float = np.inf
    after: int = 20  # nodes without a point
    at_once: int = 32  # trees; their neighbours can start from their points

    def applies(self, site: Starts) -> bool:
        return bool(site.incumbents.system.structure.terms) and len(site.without_point(self.after)) > 0

    def run(self, site: Starts) -> Iterator[Guesses]:
        incumbents = site.incumbents
        trees = site.trees[site.without_point(self.after)[: self.at_once]]
        x = far_starts(incumbents.kernels, incumbents.system, trees, incumbents.multipliers, site.attempt)
        yield Guesses(trees, x)


def far_starts(
    kernels: Kernels, system: System, members: np.ndarray, multipliers: np.ndarray | None, attempt: int
) -> np.ndarray:
    """Return vertices of the relaxations away from their optima, which is where relaxations mislead most.

    The costliest vertex comes first; later attempts perturb the cost more and more.
    """

    def vertices(part: np.ndarray) -> np.ndarray:
        query = query_of(system, members[part], multipliers)
        width = np.clip(query.box.hi - query.box.lo, *_WIDTHS)
        size = np.abs(query.cost * width).max(axis=0) + 1e-9
        noise = np.random.default_rng(attempt).normal(size=(len(width), 1)) * size / width
        return solve(kernels, query._replace(cost=_NOISE * attempt * noise - query.cost)).x.T

    return kernels.map(vertices, len(members))

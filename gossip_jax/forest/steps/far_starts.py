"""Local searches from far away, in trees that have grown without finding a point."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.starts import Heuristic, Starts, polish
from gossip_jax.kernels.batch.single_steps import Query, solve
from gossip_jax.kernels.launch import Kernels


@dataclass(frozen=True)
class FarStarts(Heuristic):
    name = "far_starts"

    after: int = 20  # nodes without a point
    at_once: int = 32  # trees

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        most = self.at_once if incumbents.system.structure.terms else 0
        return starts.without_point(incumbents, self.after)[:most]

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        kernels, trees = incumbents.kernels, starts.nodes.tree[chosen]
        x = kernels.map(
            lambda part: far_start(kernels, incumbents.query(trees[part]), starts.attempt).T, len(trees)
        )
        return polish(incumbents, trees, x)


def far_start(kernels: Kernels, query: Query, attempt: int) -> np.ndarray:
    """A vertex of the relaxation away from its optimum, which tends to be where the relaxation misleads most.

    The costliest vertex comes first; later attempts perturb the cost more and more.
    """
    width = np.clip(query.box.hi - query.box.lo, 1e-6, 1e6)
    size = np.abs(query.cost * width).max(axis=0) + 1e-9
    noise = np.random.default_rng(attempt).normal(size=(len(width), 1)) * size / width
    return solve(kernels, query._replace(cost=0.1 * attempt * noise - query.cost)).x

"""Successive linear programming: a local solver that needs only the batched LP kernel."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.cpu.batches import queries
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.spatial.cpu.successive_lp import Walk, descend_each
from gossip_jax.spatial.heuristics.linearising import Found, abreast
from gossip_jax.spatial.heuristics.search import LocalSolver, Starts
from gossip_jax.spatial.incumbents import Incumbents
from gossip_jax.spatial.kernels import Kernels


@dataclass(frozen=True)
class SuccessiveLp(LocalSolver):
    name = "successive_lp"

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        return np.arange(len(starts.x))

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        def from_nodes(part: np.ndarray) -> Found:
            own = chosen[part]
            query = incumbents.query(starts.nodes.tree[own])._replace(basis=starts.nodes.basis[own].T)
            beat = (incumbents.value - incumbents.system.offset)[starts.nodes.tree[own]]
            return successive_lp(incumbents.kernels, query, starts.x[own].T, beat=beat)

        x, found = incumbents.kernels.map(from_nodes, len(chosen), lps=4)
        return incumbents.offer(starts.nodes.tree[chosen[found]], x[found])

    def polish(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        def from_points(part: np.ndarray) -> Found:
            return successive_lp(incumbents.kernels, incumbents.query(trees[part]), x[part].T)

        reached, found = incumbents.kernels.map(from_points, len(trees), lps=4)
        return incumbents.offer(trees[found], reached[found])


def successive_lp(
    kernels: Kernels, query: Query, x: np.ndarray, loose: int = 0, beat: np.ndarray | None = None
) -> Found:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in `x` (columns, lanes), but those among the first `loose` columns
    are treated as continuous. A lane gives up once it is unlikely to `beat` a cost.
    """
    n, count = x.shape
    beat = np.full(count, np.inf) if beat is None else beat
    if not kernels.on_cpu(count):
        return abreast(kernels, query, x, loose, beat)
    walk = Walk._make([*np.empty((6, n)), np.empty(len(query.basis), np.int8)])
    found = Found(np.array(x.T, order="C"), np.empty(count, bool))
    kernels.count(kernels.run(descend_each, count, queries(query), loose, beat, walk, *found))
    return found

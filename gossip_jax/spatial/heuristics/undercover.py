"""Undercover (Berthold and Gleixner, 2014): fix enough columns to leave an LP, and solve that."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.spatial.heuristics.search import Heuristic, Starts
from gossip_jax.spatial.incumbents import Incumbents
from gossip_jax.spatial.kernels import Kernels


@dataclass(frozen=True)
class Undercover(Heuristic):
    name = "undercover"

    share: float = 0.01

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        return np.flatnonzero(~starts.found & incumbents.schedule.due(self))

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        kernels, trees, paid = incumbents.kernels, starts.nodes.tree, False
        for cover in kernels.structure.covers:

            def solve(
                part: np.ndarray, own: np.ndarray = chosen, cover: np.ndarray = cover
            ) -> tuple[np.ndarray, np.ndarray]:
                query = incumbents.query(trees[own[part]])._replace(basis=starts.nodes.basis[own[part]].T)
                return _with_fixed(kernels, query, starts.x[own[part]].T, cover)

            if len(chosen):
                x, found = kernels.map(solve, len(chosen))
                paid |= incumbents.offer(trees[chosen[found]], x[found])
                starts.found[chosen], chosen = found, chosen[~found]
        return paid


def _with_fixed(
    kernels: Kernels, query: Query, x: np.ndarray, cover: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the LP that is left once the integers and the columns `cover` are fixed at `x`."""
    whole = kernels.structure.integer[:, None]
    x = np.clip(np.where(whole, np.round(x), x), *query.box)
    box, empty = kernels.propagate(
        query.rows, Interval(*(np.where(whole | cover[:, None], x, s) for s in query.box))
    )
    proof = kernels.solve(query._replace(box=box, domain=box))
    return proof.x.T, ~empty & (proof.outcome == Outcome.OPTIMAL)

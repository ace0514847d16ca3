"""Solving a batch of relaxations again, with their tangents moved."""

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.tangents import (
    gain_needed,
    moved_points,
    wants_a_pass,
)


def with_moved_tangents(
    kernels: Kernels, query: Query, passes: int, follows: bool = False, gap: float = np.inf
) -> Proof:
    """Solve, and solve again wherever tangents at the LP's point promise to close some of the `gap`.

    `follows` is as for `Kernels.solve`.
    """
    structure, busy = kernels.structure, np.arange(len(query.cutoff))
    best = proof = kernels.solve(query, follows)
    for _ in range(passes - 1 if len(structure.curved) else 0):
        again = np.flatnonzero(wants_a_pass(np, structure, query.domain, proof, gain_needed(gap)))
        if not len(again):
            break
        points = moved_points(np, structure, np.moveaxis(query.guide.points, -1, 0), proof.x)
        points = np.moveaxis(points, 0, -1)
        query = lanes(query._replace(guide=query.guide._replace(points=points), basis=proof.basis), again)
        busy, proof = busy[again], kernels.solve(query)
        better = proof.bound >= best.bound[busy]
        for table, values in zip(best, proof, strict=True):
            table[..., busy[better]] = values[..., better]
    return best

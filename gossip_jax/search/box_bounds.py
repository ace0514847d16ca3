"""The LP bound of every scenario over a batch of first-stage boxes."""

from contextlib import closing

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.model.problem import Problem
from gossip_jax.search.budget import Budget
from gossip_jax.search.kernels import Kernels
from gossip_jax.search.lifting import lift
from gossip_jax.search.rlt import with_rlt_rows
from gossip_jax.search.system import System
from gossip_jax.search.tangents import with_moved_tangents
from gossip_jax.search.tightening import propagated

_PASSES = 6  # at most, with tangents moved to the last LP point


def _system_bounds(system: System, kernels: Kernels, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    structure, first = system.structure, system.first
    start = np.zeros((sum(structure.relaxed.shape), 1), np.int8)

    def bound(lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        boxes, members = np.divmod(lanes, system.members)
        rows, box = system.rows(members), Interval(system.lo[members].T, system.hi[members].T)
        box.lo[:first], box.hi[:first] = (
            np.maximum(box.lo[:first], lo[boxes].T),
            np.minimum(box.hi[:first], hi[boxes].T),
        )
        box, empty = kernels.propagate(rows, box)
        query = kernels.query(rows, box, system.cost(rows))._replace(
            basis=np.repeat(start, len(lanes), axis=1)
        )
        proof = with_moved_tangents(kernels, query, _PASSES)
        value = np.nextafter(proof.bound + system.offset[members], -np.inf)
        return np.where(empty | (proof.bound == np.inf), np.inf, value), proof.basis[:, :1].T

    start = kernels.map(bound, 1)[1].T
    return kernels.map(bound, len(lo) * system.members)[0].reshape(len(lo), -1)


def lp_bounds(problem: Problem, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """(boxes, scenarios), for boxes (boxes, first-stage scalars); +inf where infeasibility is proven."""
    bounds = np.empty((len(lo), problem.scenarios))
    with closing(Budget()) as budget, np.errstate(all="ignore"):
        for group in problem.groups:
            system = with_rlt_rows(lift(problem, group, np.arange(len(group.scenarios))))
            kernels = Kernels(system.structure, budget)
            bounds[:, group.scenarios] = _system_bounds(propagated(system, kernels), kernels, lo, hi)
    return bounds

"""The LP bound of every scenario over a batch of first-stage boxes."""

from contextlib import closing

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.model.problem import Problem
from gossip_jax.search.branching import moved_points
from gossip_jax.search.budget import Budget
from gossip_jax.search.kernels import Kernels, spread_points
from gossip_jax.search.lifting import lift
from gossip_jax.search.rlt import with_rlt_rows
from gossip_jax.search.system import System
from gossip_jax.search.tightening import propagated

_PASSES = 3  # with tangents moved to the last LP point, where there are any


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
        best, basis = np.where(empty, np.inf, -np.inf), np.repeat(start, len(lanes), axis=1)
        points = spread_points(structure, box.lo.T, box.hi.T)
        for _ in range(_PASSES if len(structure.curved) else 1):
            proof = kernels.solve(kernels.query(rows, box, system.cost(rows), points)._replace(basis=basis))
            best, basis, points = (
                np.fmax(best, proof.bound),
                proof.basis,
                moved_points(structure, points, proof.x),
            )
        return np.where(best == np.inf, best, np.nextafter(best + system.offset[members], -np.inf)), basis[
            :, :1
        ].T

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

"""The LP bound of every scenario over a batch of first-stage boxes."""

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.spatial.granularity import rounded_up
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.passes import with_moved_tangents
from gossip_jax.spatial.system import System

_PASSES = 6  # at most, with tangents moved to the last LP point


def system_bounds(
    system: System, kernels: Kernels, lo: np.ndarray, hi: np.ndarray, gap: float = np.inf
) -> np.ndarray:
    """(boxes, members), for boxes (boxes, first-stage scalars). A wide `gap` allows rougher ones."""
    structure, first = system.structure, system.first
    start = np.zeros((sum(structure.relaxed.shape), 1), np.int8)

    def bound(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        boxes, members = np.divmod(index, system.members)
        rows, box = system.rows(members), Interval(system.lo[members].T, system.hi[members].T)
        box.lo[:first] = np.maximum(box.lo[:first], lo[boxes].T)
        box.hi[:first] = np.minimum(box.hi[:first], hi[boxes].T)
        box, empty = kernels.propagate(rows, box)
        value, live = np.full(len(index), np.inf), np.flatnonzero(~empty)
        if not len(live):
            return value, start.T
        rows, box = lanes((rows, box), live)
        query = kernels.query(rows, box, system.cost(rows))
        proof = with_moved_tangents(
            kernels, query._replace(basis=start.repeat(len(live), axis=1)), _PASSES, True, gap
        )
        found = rounded_up(np, structure.integer, query.cost, box, proof.bound) + system.offset[members[live]]
        value[live] = np.where(proof.bound == np.inf, np.inf, np.nextafter(found, -np.inf))
        return value, proof.basis[:, :1].T

    start = kernels.map(bound, 1)[1].T
    return kernels.map(bound, len(lo) * system.members)[0].reshape(len(lo), -1)

"""Short searches of every scenario over a batch of first-stage boxes, all in one batch of trees."""

import numpy as np

from gossip_jax.forest.tree_batch import Tools, TreeBatch
from gossip_jax.forest.width import MOST_PARENTS, widened_for_a_gpu
from gossip_jax.lifted import System
from gossip_jax.runtime import Work


def raised_bounds(
    system: System, tools: Tools, lo: np.ndarray, hi: np.ndarray, aims: np.ndarray, nodes: int
) -> np.ndarray:
    """Return bounds (boxes, members) over first-stage boxes, raised towards the members' aims.

    A box is left once it has had so many `nodes` for each member.
    """
    runtime = tools.kernels.runtime
    boxes, members = np.divmod(np.arange(len(lo) * system.members), system.members)
    copies = system.taken(members)
    copies.lo[:, : system.first] = np.maximum(copies.lo[:, : system.first], lo[boxes])
    copies.hi[:, : system.first] = np.minimum(copies.hi[:, : system.first], hi[boxes])
    batch = TreeBatch(copies, tools)
    batch.aim = aims[members]
    while not runtime.limits.expired():
        busy = np.bincount(boxes, batch.spent) < nodes * system.members
        slots = batch.store.open
        tree = batch.open_trees
        slots = slots[busy[boxes[tree]] & (batch.store.slots.bound[slots] < batch.incumbents.value[tree])]
        if not len(slots):
            break
        parents = widened_for_a_gpu([batch], len(slots), MOST_PARENTS)
        runtime.counters.add(Work.SCREENING_NODE, batch.expand(slots[:parents], batch.aim, patience=nodes))
    return batch.lower.reshape(len(lo), -1)

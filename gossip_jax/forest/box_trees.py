"""Short searches of every scenario over a batch of first-stage boxes, all in one batch of trees."""

from dataclasses import replace

import numpy as np

from gossip_jax.forest.tree_batch import Tools, TreeBatch
from gossip_jax.forest.wide_steps import DeviceSearch
from gossip_jax.lifted.system import System
from gossip_jax.runtime.counters import Work

_PARENTS = 2048  # between looks at the limits


def raised_bounds(
    system: System, tools: Tools, lo: np.ndarray, hi: np.ndarray, aims: np.ndarray, nodes: int
) -> np.ndarray:
    """(boxes, members), for boxes (boxes, first-stage scalars): each raised towards its member's aim.

    A box is left once it has had so many `nodes` for each member.
    """
    boxes, members = np.divmod(np.arange(len(lo) * system.members), system.members)
    copies = replace(system.some(members), check=lambda lanes, x: system.check(members[lanes], x))
    copies.lo[:, : system.first] = np.maximum(copies.lo[:, : system.first], lo[boxes])
    copies.hi[:, : system.first] = np.minimum(copies.hi[:, : system.first], hi[boxes])
    batch, runtime = TreeBatch(copies, tools), tools.kernels.runtime
    batch.aim = aims[members]
    while not runtime.limits.expired():
        slots, tree, spent = batch.store.open, batch.open_trees, np.bincount(boxes, batch.spent)
        busy = spent < nodes * system.members
        slots = slots[busy[boxes[tree]] & (batch.store.slots.bound[slots] < batch.incumbents.value[tree])]
        if not len(slots):
            break
        step = tools.schedule.find(DeviceSearch)
        parents = step.parents([batch], len(slots), _PARENTS) if step else _PARENTS
        made = batch.expand(slots[:parents], batch.aim, patience=nodes)
        runtime.counters.add(Work.SCREENING_NODE, made)
    return batch.lower.reshape(len(lo), -1)

"""How many nodes a round expands: enough to fill the lanes, and few enough that most of them are needed."""

import numpy as np

from gossip_jax.forest.reduced import gpu
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels.launch import LARGEST

_FEWEST_PARENTS = 128  # below this, the Python around a launch outweighs it
MOST_PARENTS = 2048  # on a CPU; beyond this, a launch gains nothing
_MOST_NUMBERS = 150_000  # parents times columns, so that a round stays in cache
_MOST_ROUNDS = 24  # to reach every tree once, whatever those allow, since each round also looks at all nodes
_CANDIDATES_PER_PARENT = 6  # the others are left, since a better point may yet close them
_MOST_GPU_PARENTS = 2**17  # of one batch of trees: about twice the threads of a large GPU
_MOST_GPU_NUMBERS = 2**24  # parents times columns, likewise


def parents_in_a_round(batches: list[TreeBatch], candidates: int) -> int:
    widest = max((batch.system.structure.columns for batch in batches), default=0)
    if widest > LARGEST:  # HiGHS takes them one by one
        return min(1, candidates)
    trees = sum(len(batch.spent) for batch in batches)
    roots = trees - sum(int(np.count_nonzero(batch.spent)) for batch in batches)  # these are surely needed
    wanted = max((candidates + 2 * roots) // _CANDIDATES_PER_PARENT, _FEWEST_PARENTS)
    room = max(min(MOST_PARENTS, _MOST_NUMBERS // (widest + 1)), trees // _MOST_ROUNDS)
    return widened_for_a_gpu(batches, candidates, min(wanted, room, candidates))


def widened_for_a_gpu(batches: list[TreeBatch], candidates: int, usual: int) -> int:
    """Return tens of thousands of parents if their lanes would run side by side, or else the `usual` many."""
    if candidates <= usual:
        return usual
    busy = [batch for batch in batches if len(batch.store)]
    widest = max(batch.system.structure.columns for batch in busy)
    each = min(_MOST_GPU_PARENTS, _MOST_GPU_NUMBERS // widest, candidates // len(busy))
    if not all(
        gpu.takes(b.tools.kernels, each) if b.reduced else b.tools.kernels.is_wide(each) for b in busy
    ):
        return usual
    return max(usual, min(candidates, (each + 1) * len(busy)))

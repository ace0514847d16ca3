"""Steps of tens of thousands of nodes, for when their lanes run side by side."""

from dataclasses import dataclass

from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class DeviceSearch(Step):
    """Its successes are the steps that were wider than a CPU's."""

    name = "device_search"

    most_parents: int = 2**17  # of one batch of trees: about twice the threads of a large GPU
    most_numbers: int = 2**24  # parents times columns, likewise

    def parents(self, batches: list[TreeBatch], candidates: int, usual: int) -> int:
        """Returns how many candidates to expand in one step, where a CPU would take the `usual` many."""
        if candidates <= usual:
            return usual
        busy = [batch for batch in batches if len(batch.store)]
        widest = max(batch.system.structure.columns for batch in busy)
        each = min(self.most_parents, self.most_numbers // widest, candidates // len(busy))
        if not all(not batch.reduced and batch.tools.kernels.is_wide(each) for batch in busy):
            return usual
        count = max(usual, min(candidates, (each + 1) * len(busy)))
        busy[0].tools.schedule.count(self, count > usual)
        return count

"""Steps of tens of thousands of nodes, for when their lanes run side by side."""

from dataclasses import dataclass

from gossip_jax.runtime.schedule import Step
from gossip_jax.spatial.tree_batch import TreeBatch


@dataclass(frozen=True)
class DeviceSearch(Step):
    """Its successes are the steps that were wider than a CPU's."""

    name = "device_search"

    most_parents: int = 2**17  # about twice the threads of a large GPU
    most_numbers: int = 2**24  # parents times columns

    def parents(self, batches: list[TreeBatch], candidates: int, usual: int) -> int:
        """Returns how many candidates to expand in one step, where a CPU would take the `usual` many."""
        widest = max(batch.system.structure.columns for batch in batches)
        count = min(candidates, max(usual, min(self.most_parents, self.most_numbers // (widest + 1))))
        kinds = {id(batch.tools): batch for batch in batches}
        share = count // sum(len(batch.store) > 0 for batch in batches)
        if not all(not batch.reduced and batch.tools.kernels.is_wide(share) for batch in kinds.values()):
            return usual
        batches[0].tools.schedule.count(self, count > usual)
        return count

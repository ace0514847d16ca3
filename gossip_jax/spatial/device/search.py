"""On an accelerator, the nodes that a forest selects grow into subtrees before the host sees them again."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.spatial.device.pace import Errand, Pace
from gossip_jax.spatial.nodes import Standing
from gossip_jax.spatial.tree_batch import TreeBatch


@dataclass(frozen=True)
class DeviceSearch(Pace):
    """Its successes are the turns in which the device went deeper than the nodes' children."""

    name = "device_search"

    def suits(self, batch: TreeBatch) -> bool:
        return batch.tools.kernels.device is not None and not batch.reduced

    def expand(self, batch: TreeBatch, slots: np.ndarray, standing: Standing, errand: Errand) -> int:
        """As `TreeBatch.expand`, which stands in until the kernel is compiled."""
        from gossip_jax.spatial.device.turn import expand  # which imports JAX

        return expand(self, batch, slots, standing, errand)

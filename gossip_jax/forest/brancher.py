"""The weights with which the nodes of one structure choose their branches."""

import numpy as np

from gossip_jax.forest.pseudocosts import History
from gossip_jax.kernels.branching import Weights
from gossip_jax.lifted.structure import Structure

_COVER = 8.0  # preference for a smallest set of columns whose narrowing makes every product exact


class Brancher:
    """Learns over all trees of one structure, so a forest of similar scenarios soon branches well."""

    def __init__(self, structure: Structure) -> None:
        self.history = History(structure.columns)
        self._preference = np.where(structure.cover, _COVER, 1.0)

    @property
    def weights(self) -> Weights:
        spatial, fractional = self.history.rates
        fractional = fractional + 1e-3 * fractional.sum() / fractional.size
        return Weights((spatial[0] * spatial[1]) ** 0.375 * self._preference, fractional[0] * fractional[1])

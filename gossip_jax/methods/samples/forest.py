"""The scenarios' trees at one first stage, with totals for each sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.forest import Forest, Totals, TreeBatch
from gossip_jax.methods.state import Scenarios
from gossip_jax.operations import EPS


class Samples(NamedTuple):
    owners: np.ndarray  # held: each scenario's sample
    weights: np.ndarray  # held: its probability there
    size: int  # the number of samples

    def means(self, values: np.ndarray, side: float) -> np.ndarray:
        """Return each sample's mean of a held table, rounded towards `side`. One +inf makes it +inf."""
        terms = self.weights * np.where(self.weights > 0, values, 0.0)
        total, error = (np.bincount(self.owners, each, self.size) for each in (terms, abs(terms)))
        total = np.where(error < np.inf, total + side * EPS * np.bincount(self.owners) * error, total)
        return np.where(np.bincount(self.owners, values == np.inf) > 0, np.inf, total)


class SampleForest(Forest):
    """Its totals are those of the open sample with the widest gap. The trees of the others are closed."""

    def __init__(
        self,
        scenarios: Scenarios,
        samples: Samples,
        point: np.ndarray,
        lower: np.ndarray | None,
        is_open: Callable[[np.ndarray, np.ndarray], np.ndarray],
        aims: list[np.ndarray] | None = None,
    ) -> None:
        """`is_open` is shown the samples' bounds between rounds. `lower` is held, and `aims` are by block."""
        batches = []
        for block, own in zip(scenarios.blocks, scenarios.share.by_block(lower), strict=True):
            system = block.restriction.at(block.system, point)
            batches.append(TreeBatch(system, scenarios.tools(system), own))
        for batch, aim in zip(batches, aims or (), strict=False):
            batch.aim = aim.copy()
        super().__init__(batches, scenarios.probabilities, scenarios.runtime)
        self._share = scenarios.share
        self._samples = samples
        self._is_open = is_open

    def _totals(self, lowers: list[np.ndarray]) -> Totals:
        lower = self._samples.means(self._share.held(lowers), -1.0)
        upper = self._samples.means(self._share.held([batch.incumbents.value for batch in self.batches]), 0.0)
        is_open = self._is_open(lower, upper)
        for batch, closed in zip(
            self.batches, self._share.by_block(~is_open[self._samples.owners]), strict=True
        ):
            batch.aim[closed] = -np.inf
        if not is_open.any():
            return Totals(0.0, 0.0)
        widest = np.argmax(
            np.where(is_open, np.nan_to_num((upper - lower) / abs(upper), nan=np.inf), -np.inf)
        )
        return Totals(lower[widest], upper[widest])

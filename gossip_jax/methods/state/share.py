"""The scenarios that one rank holds. A *held* table has a row for each, block after block."""

import numpy as np

from gossip_jax.forest import expectation
from gossip_jax.runtime import Communicator

LEAST_WEIGHT = 1e-12  # added to probabilities in a mean over some scenarios, all of which may have none


class Share:
    def __init__(self, blocks: list[np.ndarray], probabilities: np.ndarray, comm: Communicator) -> None:
        """Take each block's scenarios. This, `gathered` and `expectation` are collective."""
        self._comm = comm
        self._ends = np.cumsum([len(block) for block in blocks], dtype=int)
        self.scenarios = np.concatenate([np.zeros(0, int), *blocks])
        self.probabilities = probabilities[self.scenarios]
        self.largest = int(comm.max(len(self.scenarios)))  # of any rank's
        self.order = np.argsort(np.concatenate(comm.gather(self.scenarios)))  # of all ranks' rows

    def held(self, parts: list[np.ndarray], *shape: int) -> np.ndarray:
        """Join one table for each block, whose rows have this `shape`."""
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.zeros((0, *shape))])

    def by_block(self, table: np.ndarray | None) -> list[np.ndarray | None]:
        return [None] * len(self._ends) if table is None else [*np.split(table, self._ends)[:-1]]

    def gathered(self, table: np.ndarray) -> np.ndarray:
        """Return all ranks' held tables as one, in the order of the scenarios."""
        return np.concatenate(self._comm.gather(table)).take(self.order, axis=0)

    def expectation(self, values: np.ndarray) -> float:
        """Return the expected value of all ranks' held tables, rounded down."""
        parts = np.array(self._comm.gather(expectation(self.probabilities, values)))
        return float(parts[0]) if len(parts) == 1 else expectation(np.ones(len(parts)), parts)

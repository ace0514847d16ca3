"""The matrix entries of many scenarios. Most are the same in all, and those are stored once."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Coefficients:
    first: np.ndarray  # (entries,): the first member's
    varies: np.ndarray  # (entries,): whether any other member's differs
    own: np.ndarray  # (members or 1, entries that vary)

    @classmethod
    def of(cls, table: np.ndarray) -> "Coefficients":
        """From a table (members or 1, entries)."""
        varies = np.any(table[1:] != table[:1], axis=0)
        return cls(table[0].copy(), varies, table[:, varies] if varies.any() else np.zeros((1, 0)))

    def table(self) -> np.ndarray:
        """A fresh (members or 1, entries) array."""
        table = np.tile(self.first, (len(self.own), 1))
        table[:, self.varies] = self.own
        return table

    def lanes(self, members: np.ndarray) -> np.ndarray:
        """A fresh (entries, lanes) array, with each lane in one piece as the kernels take it."""
        table = np.tile(self.first, (len(members), 1))
        if self.own.size:
            table[:, self.varies] = self.own[members]
        return table.T

    def take(self, entries: np.ndarray | slice) -> "Coefficients":
        varies, place = self.varies[entries], (np.cumsum(self.varies) - 1)[entries]
        own = self.own[:, place[varies]] if varies.any() else np.zeros((1, 0))
        return Coefficients(self.first[entries], varies, own)

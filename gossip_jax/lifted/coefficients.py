"""The matrix entries of many scenarios. Most are the same in all, and those are stored once."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.model import formulation
from gossip_jax.model.graph import compact
from gossip_jax.model.numbers import Numbers
from gossip_jax.runtime.pacing import paced

_ROWS = 64


def extreme(function: np.ufunc, table: np.ndarray) -> np.ndarray:
    """`np.minimum` or `np.maximum` over the members. NumPy is slow on short rows, so some are joined."""
    joined = len(table) // _ROWS * _ROWS if table.flags.c_contiguous and table.size else 0
    if joined > _ROWS:
        part = function.reduce(table[:joined].reshape(-1, _ROWS * table.shape[1]))
        table = np.vstack([part.reshape(_ROWS, -1), table[joined:]])
    return function.reduce(table)


def differs(*tables: np.ndarray) -> np.ndarray:
    """(items,): whether the members differ in any of the tables (members or 1, items)."""
    return np.logical_or.reduce(
        [(extreme(np.minimum, table) != extreme(np.maximum, table)) & (len(table) > 1) for table in tables]
    )


@dataclass(frozen=True, eq=False)
class Coefficients:
    first: np.ndarray  # (entries,): the first member's
    varies: np.ndarray  # (entries,): whether any other member's differs
    own: np.ndarray  # (members or 1, entries that vary)

    @classmethod
    def of(cls, table: np.ndarray) -> "Coefficients":
        """From a table (members or 1, entries)."""
        varies = differs(table)
        return cls(
            table[0].astype(float),
            varies,
            table.compress(varies, axis=1) if varies.any() else np.zeros((1, 0)),
        )

    @classmethod
    def summed(
        cls, parts: list[Numbers | np.ndarray], members: np.ndarray, place: np.ndarray
    ) -> "Coefficients":
        """Add each column of the `parts` to the entry at its `place`, unless that is negative.

        An array has only the `members`' rows already.
        """
        shared: list[np.ndarray] = []
        addends: list[tuple[int, np.ndarray]] = []
        offset = 0
        for part in paced(parts):
            if isinstance(part, Numbers):
                varying, columns = part.varying, part.varying_of(members)
            else:
                columns = list(part.T[varying := np.flatnonzero(differs(part))])
            addends += zip(place[offset + varying].tolist(), columns, strict=True)
            shared.append(part[:1][0].astype(float))
            shared[-1][varying] = 0.0
            offset += len(shared[-1])
        first = np.bincount(place + 1, np.concatenate(shared))[1:]
        sums: dict[int, np.ndarray] = {}
        for entry, column in addends:
            if entry >= 0:
                sums[entry] = sums.get(entry, first[entry]) + column
        first[list(sums)] = [column[0] for column in sums.values()]
        own = {entry: sums[entry] for entry in sorted(sums) if isinstance(compact(sums[entry]), np.ndarray)}
        return cls(first, np.isin(np.arange(len(first)), list(own)), formulation.table(list(own.values())))

    @property
    def range(self) -> tuple[np.ndarray, np.ndarray]:
        """(entries,): over the members."""
        least, most = self.first.copy(), self.first.copy()
        least[self.varies], most[self.varies] = (extreme(f, self.own) for f in (np.minimum, np.maximum))
        return least, most

    def replaced(self, entries: np.ndarray, new: "Coefficients") -> "Coefficients":
        """With `new` at these `entries`, which are sorted."""
        first, varies, kept = self.first.copy(), self.varies.copy(), self.varies.copy()
        first[entries], varies[entries], kept[entries] = new.first, new.varies, False
        own = np.empty((max(len(self.own), len(new.own)) if varies.any() else 1, np.count_nonzero(varies)))
        if varies.any():
            own[:, kept[varies]], own[:, ~kept[varies]] = self.take(np.flatnonzero(kept)).own, new.own
        return Coefficients(first, varies, own)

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
        own = self.own.take(place[varies], axis=1) if varies.any() else np.zeros((1, 0))
        return Coefficients(self.first[entries].copy(), varies, own)

"""The matrix entries of many scenarios. Most are the same in all, and those are stored once."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.model import Numbers, formulation
from gossip_jax.model.graph import compact
from gossip_jax.runtime import paced

_JOINED_ROWS = 64  # NumPy reduces short rows slowly, so this many are laid end to end


def extreme(function: np.ufunc, table: np.ndarray) -> np.ndarray:
    """Reduce a table (members, items) over its members, with `np.minimum` or `np.maximum`."""
    if len(table) >= 2 * _JOINED_ROWS and table.flags.c_contiguous and table.size:
        joined = len(table) // _JOINED_ROWS * _JOINED_ROWS
        part = function.reduce(table[:joined].reshape(-1, _JOINED_ROWS * table.shape[1]))
        table = np.vstack([part.reshape(_JOINED_ROWS, -1), table[joined:]])
    return function.reduce(table)


def differs(*tables: np.ndarray) -> np.ndarray:
    """Return for each item whether the members differ in any of the tables (members or 1, items)."""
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
        """Split a table (members or 1, entries) into what varies and what does not."""
        varies = differs(table)
        own = table.compress(varies, axis=1) if varies.any() else np.zeros((1, 0))
        return cls(table[0].astype(float), varies, own)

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
                varying = part.varying
                columns = part.varying_of(members)
            else:
                varying = np.flatnonzero(differs(part))
                columns = list(part.T[varying])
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
        """Return each entry's least and greatest value over the members."""
        least, most = self.first.copy(), self.first.copy()
        least[self.varies], most[self.varies] = (extreme(f, self.own) for f in (np.minimum, np.maximum))
        return least, most

    def replaced(self, entries: np.ndarray, new: "Coefficients") -> "Coefficients":
        """Return a copy with `new` at these `entries`, which are sorted."""
        first = self.first.copy()
        first[entries] = new.first
        kept = self.varies.copy()
        kept[entries] = False
        varies = kept.copy()
        varies[entries] = new.varies
        if not varies.any():
            return Coefficients(first, varies, np.zeros((1, 0)))
        own = np.empty((max(len(self.own), len(new.own)), np.count_nonzero(varies)))
        own[:, kept[varies]] = self.take(np.flatnonzero(kept)).own
        own[:, ~kept[varies]] = new.own
        return Coefficients(first, varies, own)

    def table(self) -> np.ndarray:
        """Return a fresh (members or 1, entries) array."""
        return self.lanes(np.arange(len(self.own))).T

    def lanes(self, members: np.ndarray) -> np.ndarray:
        """Return a fresh (entries, lanes) array, with each lane in one piece as the kernels take it."""
        table = np.tile(self.first, (len(members), 1))
        if self.own.size:
            table[:, self.varies] = self.own[members]
        return table.T

    def take(self, entries: np.ndarray | slice) -> "Coefficients":
        varies = self.varies[entries]
        place = (np.cumsum(self.varies) - 1)[entries]
        own = self.own.take(place[varies], axis=1) if varies.any() else np.zeros((1, 0))
        return Coefficients(self.first[entries].copy(), varies, own)

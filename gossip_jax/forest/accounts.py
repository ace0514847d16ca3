"""What a batch knows of each tree besides its open nodes, and how new nodes change that."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, kernel, pinned, portable, xp
from gossip_jax.kernels.tables import NO_COLUMN, Nodes, Summaries

_PATIENCE = 600  # nodes without any finite bound, after which a tree is given up


class _Ledger(NamedTuple):
    floor: Floats
    spent: Ints
    unbounded: Ints  # of those nodes


@kernel
def _enter(trees: _Ledger, ceiling: Floats, leaves: Summaries, count: int, kept: Bytes) -> int:
    first_root = -1
    for k in range(count - 1, -1, -1):
        tree = leaves.tree[k]
        if (trees.spent[tree] == 0) & (abs(leaves.bound[k]) < np.inf):
            first_root = k
        if leaves.bound[k] == -np.inf:
            trees.unbounded[tree] += 1
    for k in range(count):
        tree = leaves.tree[k]
        bound = leaves.bound[k]
        trees.spent[tree] += 1
        # Tightening under a ceiling discards points too, so no tree's bound may pass a ceiling that it used.
        trees.floor[tree] = xp.minimum(ceiling[tree], trees.floor[tree])
        kept[k] = not bound >= ceiling[tree]
        if (leaves.column[k] == NO_COLUMN) | ((bound == -np.inf) & (trees.unbounded[tree] > _PATIENCE)):
            trees.floor[tree] = xp.minimum(bound, trees.floor[tree])
            kept[k] = False
    return first_root


class Accounts:
    def __init__(self, root_width: np.ndarray) -> None:
        """Take room for a table (trees, columns) as `root_width`."""
        trees = len(root_width)
        self.floor = np.full(trees, np.inf)  # the least bound of each tree's closed nodes
        self.spent = np.zeros(trees, np.int64)  # nodes
        self.root_width = root_width  # of the trees that have spent any
        self._ledger = pinned(_Ledger(self.floor, self.spent, np.zeros(trees, np.int64)))

    def root_widths(self, trees: np.ndarray) -> np.ndarray:
        """Return a table (trees, columns), with NaN until a tree's root is bounded."""
        return np.where(self.spent[trees, None] > 0, self.root_width[trees], np.nan)

    def note_roots(self, nodes: Nodes) -> None:
        """Keep the widths of those that are roots."""
        roots = np.flatnonzero(self.spent[nodes.tree] == 0)
        self.root_width[nodes.tree[roots]] = nodes.hi[roots] - nodes.lo[roots]

    def enter(self, leaves: Nodes, ceiling: np.ndarray) -> tuple[np.ndarray, int]:
        """Count some nodes that have just been bounded.

        Return a mask of the leaves that stay open, and the first that is a root with a finite bound, or -1.
        """
        kept = np.empty(len(leaves.tree), bool)
        given = self._ledger, ceiling, leaves.summaries, len(kept), kept
        return kept, portable.run(_enter, 4 * len(kept), *given)

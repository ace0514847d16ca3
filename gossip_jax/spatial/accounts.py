"""What a batch knows of each tree besides its open nodes, and how new nodes change that."""

from typing import NamedTuple

import numpy as np

from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, FloatRows, Floats, Ints
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.nodes import NO_COLUMN, NodeTables

_PATIENCE = 600  # nodes without any finite bound, after which a tree is given up


class Accounts(NamedTuple):
    """By tree."""

    floor: Floats  # the least bound of its closed nodes
    spent: Ints  # nodes
    unbounded: Ints  # of those
    root_width: FloatRows  # once it has spent any
    columns: int

    def root_widths(self, trees: np.ndarray) -> np.ndarray:
        """(trees, columns): NaN until a tree's root is bounded."""
        return np.where(self.spent[trees, None] > 0, self.root_width[trees], np.nan)


@kernel
def enter(
    trees: Accounts, ceiling: Floats, made: Ints, total: int, leaves: NodeTables, count: int, kept: Bytes
) -> int:
    """Count the nodes `made` in these trees, and mark which of the `leaves` among them stay open.

    Returns the first leaf that is a root with a finite bound, or else -1.
    """
    first_root = -1
    for k in range(count - 1, -1, -1):
        tree = leaves.tree[k]
        if trees.spent[tree] == 0:
            width, lo, hi = trees.root_width[tree], leaves.lo[k], leaves.hi[k]
            for j in range(trees.columns):
                width[j] = hi[j] - lo[j]
            if abs(leaves.bound[k]) < np.inf:
                first_root = k
        trees.unbounded[tree] += leaves.bound[k] == -np.inf
    for k in range(total):
        trees.spent[made[k]] += 1
        # Tightening under a ceiling discards points too, so no tree's bound may pass a ceiling that it used.
        trees.floor[made[k]] = xp.minimum(ceiling[made[k]], trees.floor[made[k]])
    for k in range(count):
        tree, bound = leaves.tree[k], leaves.bound[k]
        kept[k] = not bound >= ceiling[tree]
        if (leaves.column[k] == NO_COLUMN) | ((bound == -np.inf) & (trees.unbounded[tree] > _PATIENCE)):
            trees.floor[tree], kept[k] = xp.minimum(bound, trees.floor[tree]), False
    return first_root

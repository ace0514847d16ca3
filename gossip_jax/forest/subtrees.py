"""Many rounds of a few narrow trees in one call of the CPU's kernels, breadth first.

A node that needs the host stays a leaf: its point may be feasible, or its LP is out of the ordinary.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Ints, kernel
from gossip_jax.forest.pseudocosts import Branchings
from gossip_jax.forest.store import Splits, Widths, list_children, split_bodies
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels.branching import PseudocostWeights
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import Members
from gossip_jax.kernels.nodes import NodeFindings, Trees, bound_each
from gossip_jax.kernels.tables import NO_COLUMN, Nodes

_ROOM = 256  # nodes in one call: enough to hide the Python around it


class _Growth(NamedTuple):
    allowance: Ints  # by tree: nodes that it may still make
    open: Ints  # by tree: its nodes that are not known to lie above the ceiling
    inner: Bytes  # by node: it has children
    parent: Ints  # by node
    total: Ints  # one number: the nodes in the end
    room: int


@kernel
def _grow(
    work: Lane,
    members: Members,
    trees: Trees,
    weights: PseudocostWeights,
    widths: Widths,
    growth: _Growth,
    nodes: Nodes,
    found: NodeFindings,
    made: Branchings,
    lane: int,
    count: int,
) -> int:
    """Start from the nodes from `lane` up to `count`, which await their bounds. Return the number of LPs."""
    splits = Splits(growth.parent, made.column, made.side, nodes.value)
    programs = 0
    settled = False
    while lane < count:
        tree = nodes.tree[lane]
        programs += bound_each(work, members, trees, weights, nodes, found, False, lane, lane + 1)
        if nodes.bound[lane] >= trees.ceiling[tree]:
            growth.open[tree] -= 1
            settled |= growth.open[tree] == 0
        elif (found.left[lane] + found.satisfied[lane] == 0) & (nodes.column[lane] != NO_COLUMN):
            fits = (growth.allowance[tree] > 0) & (count + 2 <= growth.room) & (trees.spent[tree] > 0)
            if fits & (not settled) & (nodes.bound[lane] > -np.inf):
                children = list_children(nodes.summaries, lane, nodes.summaries, made, growth.parent, count)
                split_bodies(
                    widths, work.shape.integer, nodes.bodies, splits, nodes.bodies, count, count + children
                )
                count += children
                growth.inner[lane] = True
                growth.allowance[tree] -= children
                growth.open[tree] += children - 1
        lane += 1
    growth.total[0] = count
    return programs


def suits(batch: TreeBatch) -> bool:
    return not batch.reduced and batch.tools.kernels.is_brief(_ROOM)


def expand(batch: TreeBatch, slots: np.ndarray, ceiling: np.ndarray, patience: int, most: int) -> int:
    """Expand nodes as `TreeBatch.expand` does, but with up to `most` descendants.

    A tree stops when it has its turn at a local search, and all stop once one has none of them left.
    """
    bounder = batch.bounder
    weights = batch.tools.pseudocosts.weights
    room = max(min(most, _ROOM), 2 * len(slots))
    nodes, made, count = batch.store.children(slots, room)
    born = np.bincount(nodes.tree[:count], minlength=len(ceiling))
    growth = _Growth(
        allowance=np.maximum(patience - batch.spent, batch.spent) - born,
        open=born,
        inner=np.zeros(room, bool),
        parent=np.empty(room, np.int64),
        total=np.zeros(1, np.int64),
        room=room,
    )
    found = NodeFindings(np.zeros(nodes.lo.shape), *np.zeros((2, room), bool))
    given = bounder.members, bounder.trees(nodes, ceiling), weights, batch.store.widths, growth
    batch.tools.kernels.run(_grow, count, *given, nodes, found, made)
    result = bounder.finished(nodes, found, ceiling, weights)
    count = int(growth.total[0])
    made = Branchings(*(table[:count] for table in made))
    batch.tools.pseudocosts.learn(made, np.minimum(nodes.bound[:count], ceiling[made.tree]))
    batch.replace(slots, result.take(np.flatnonzero(~growth.inner[:count])), made.tree, ceiling, patience)
    return count

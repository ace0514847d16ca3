"""Many steps of a few narrow trees in one call of the CPU's kernels, breadth first.

A node that needs the host stays a leaf: its point may be feasible, or its LP is out of the ordinary.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.jit import machine
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, Floats, Ints
from gossip_jax.jit.readiness import compiled
from gossip_jax.spatial.accounts import Accounts
from gossip_jax.spatial.branching.history import Lessons, gain
from gossip_jax.spatial.cpu.branching import Scores
from gossip_jax.spatial.cpu.members import Members, members_of
from gossip_jax.spatial.cpu.nodes import Findings, bound_each, scores_of
from gossip_jax.spatial.nodes import NO_COLUMN, Bounded, NodeTables
from gossip_jax.spatial.store import Widths, split
from gossip_jax.spatial.tree_batch import TreeBatch

_ROOM = 256  # nodes


class _Growth(NamedTuple):
    ceiling: Floats  # by tree, like the next two
    allowance: Ints  # nodes that it may still make
    open: Ints  # of its nodes, those that are not known to lie above the ceiling
    inner: Bytes  # by node: it has children
    programs: Ints  # one number: the LPs
    room: int


@kernel
def _grow(
    w: Lane,
    t: Members,
    accounts: Accounts,
    scores: Scores,
    widths: Widths,
    growth: _Growth,
    nodes: NodeTables,
    found: Findings,
    made: Lessons,
    count: int,
) -> int:
    """From so many nodes that await their bounds. Returns how many there are then."""
    lane, settled = 0, False
    while lane < count:
        tree = nodes.tree[lane]
        growth.programs[0] += bound_each(w, t, growth.ceiling, accounts, scores, nodes, found, lane, 1)
        if nodes.bound[lane] >= growth.ceiling[tree]:
            growth.open[tree] -= 1
            settled |= growth.open[tree] == 0
        elif (found.left[lane] + found.satisfied[lane] == 0) & (nodes.column[lane] != NO_COLUMN):
            fits = (growth.allowance[tree] > 0) & (count + 2 <= growth.room) & (accounts.spent[tree] > 0)
            if fits & (not settled) & (nodes.bound[lane] > -np.inf):
                children = split(widths, w.shape.integer, nodes, lane, nodes, made, count)
                growth.inner[lane], count = True, count + children
                growth.allowance[tree] -= children
                growth.open[tree] += children - 1
        lane += 1
    return count


def suits(batch: TreeBatch) -> bool:
    kernels = batch.tools.kernels
    fits = not batch.reduced and kernels.is_brief(_ROOM)
    return fits and (machine.is_loaded(__name__) or compiled(kernels.budget, [__name__]))


def expand(batch: TreeBatch, slots: np.ndarray, ceiling: np.ndarray, patience: int, most: int) -> int:
    """As `TreeBatch.expand`, but with up to `most` descendants.

    A tree stops when it has its turn at a local search, and all stop once one has none of them left.
    """
    kernels, store, room = batch.tools.kernels, batch.store, max(min(most, _ROOM), 2 * len(slots))
    nodes, made, count = store.children(slots, batch.system.structure.integer, room)
    born = np.bincount(nodes.tree[:count], minlength=len(ceiling))
    allowance = np.maximum(patience - batch.spent, batch.spent) - born
    growth = _Growth(ceiling, allowance, born, np.zeros(room, bool), np.zeros(1, np.int64), room)
    result = Bounded(nodes, np.zeros(nodes.lo.shape), np.zeros(room, bool))
    found = Findings(result.x, result.satisfied, np.zeros(room, bool))
    given = (
        members_of(batch.system, batch.multipliers),
        batch.accounts,
        scores_of(batch.tools.brancher),
        store.widths,
        growth,
    )
    count = kernels.run(_grow, count, *given, nodes.tables, found, made)
    kernels.count(int(growth.programs[0]))
    if len(left := found.left.nonzero()[0]):
        result.put(left, batch.by_lps(nodes.take(left), ceiling))
    made, leaves = Lessons(*(table[:count] for table in made)), np.flatnonzero(~growth.inner[:count])
    made.gain[:] = gain(np, made.gain, np.minimum(nodes.bound[:count], ceiling[made.tree]))
    batch.replace(slots, result.take(leaves), made, ceiling, patience)
    return count

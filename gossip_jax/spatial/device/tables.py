"""What a search keeps on the device: tables of fixed sizes, which follow from the number of lanes."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.spatial.branching.history import Lessons
from gossip_jax.spatial.nodes import Bounded, Nodes, Standing

SLOTS = 4  # for nodes, for each lane
STEPS = 16  # at most, before the host has its turn


class Trees(NamedTuple):
    """What does not change during the steps. There is room for one tree in each lane; trees come first."""

    rows: Rows  # with the objective held under the ceiling
    cost: Array
    offset: Array
    root_width: Array
    standing: Standing
    allowance: Array  # nodes that each may make


class Terms(NamedTuple):
    """When a node waits, and when the steps end. Neither bears on any bound."""

    slack: Array  # a node that is this near to its tree's best point waits
    target: Array  # for the weighted sum of the trees' bounds
    nodes: Array  # at most
    fewest_lanes: Array  # that a further step must be able to fill


class Table(NamedTuple):
    slots: Bounded
    open: Array  # (slots,)
    fresh: Array  # (slots,): made on the device
    doubtful: Array  # (slots,): its LP is for the host to try again
    log: Lessons  # (STEPS, lanes): every node made; the tree of an idle lane is -1
    made: Array  # (trees,)
    steps: Array


def blank(structure: Structure, lanes: int) -> tuple[Trees, Table]:
    """With no tree and no node."""
    (m, n), slots = structure.pattern.shape, SLOTS * lanes

    def zeros(count: int, *widths: int | tuple[int, ...], kind: type = float) -> list[np.ndarray]:
        return [np.zeros((count, *w) if isinstance(w, tuple) else (count, w), kind) for w in widths]

    standing = Standing._make([*zeros(lanes, (), (), (), ()), np.zeros(lanes, int)])
    trees = Trees._make(
        [
            Rows(*zeros(lanes, structure.pattern.entries, m, m)),
            *zeros(lanes, n, (), n),
            standing,
            np.zeros(lanes, int),
        ]
    )
    tree, column, repeats = zeros(slots, (), (), (), kind=int)
    bound, lo, hi, points, value, promise, x = zeros(
        slots, (), n, n, (TANGENT_POINTS, len(structure.curved)), (), 2, n
    )
    basis = np.zeros((slots, sum(structure.relaxed.shape)), np.int8)
    nodes = Nodes(tree, bound, lo, hi, basis, points, column, value, promise, repeats)
    satisfied, used, fresh, doubtful = zeros(slots, (), (), (), (), kind=bool)
    log = Lessons._make(
        [np.full((STEPS, lanes), -1), *zeros(STEPS, lanes, lanes, kind=int), *zeros(STEPS, lanes, lanes)]
    )
    return trees, Table(
        Bounded(nodes, x, satisfied), used, fresh, doubtful, log, np.zeros(lanes, int), np.zeros((), int)
    )

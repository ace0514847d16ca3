"""LP-based tightening of whole trees under their ceilings, once branching has cost as much as that will.

Each round's narrower ranges tighten the next round's relaxation, and a few rounds often close a tree.
"""

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.nodes import UNSPLIT, Store
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tightening.obbt import probe, propagated

_FEWEST_NODES, _NODES_PER_COLUMN = 20, 1.2  # that a tree spends before its first turn
_SPACING = 3  # a tree's turns thin out by this factor
_ROUNDS = 8
_PAYS = 0.85  # a round must leave the ranges at most this wide, on average
_FEWEST_TREES, _MOST_TREES = 0.15, 1024  # at once: as a share of the open ones, and in number


class Shrinker:
    """Learns, over all trees of one structure, how long to branch first."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels, structure = kernels, kernels.structure
        self._columns = np.flatnonzero(structure.operands)
        self._bases = np.zeros((2 * len(self._columns), sum(structure.relaxed.shape)), np.int8)
        self._wait = self._least = max(_FEWEST_NODES, _NODES_PER_COLUMN * len(self._columns))

    def due(self, spent: np.ndarray, last: np.ndarray, eligible: np.ndarray) -> np.ndarray:
        """The trees whose turn it is, given the nodes that each has spent now and had at its last turn."""
        lateness = np.where(eligible, spent / np.maximum(self._wait, _SPACING * last), 0.0)
        trees = np.flatnonzero(lateness >= 1)[:_MOST_TREES]
        enough = len(trees) >= min(_FEWEST_TREES * eligible.sum(), _MOST_TREES) or np.any(lateness >= 2)
        return trees if enough and len(self._columns) else trees[:0]

    def shrink(self, system: System, store: Store, trees: np.ndarray) -> None:
        """Cut the open nodes of `trees` to what the rows allow; `system` has a member for each tree."""
        slots, nodes = store.open, store.slots
        slots = slots[np.isin(nodes.tree[slots], trees)]
        owner = np.searchsorted(trees, nodes.tree[slots])
        hull = Interval(np.full_like(system.lo, np.inf), np.full_like(system.hi, -np.inf))
        np.minimum.at(hull.lo, owner, nodes.lo[slots])
        np.maximum.at(hull.hi, owner, nodes.hi[slots])
        self._tighten(system, hull)

        lo, hi = np.maximum(nodes.lo[slots], hull.lo[owner]), np.minimum(nodes.hi[slots], hull.hi[owner])
        at, value = (np.arange(len(slots)), np.maximum(nodes.column[slots], 0)), nodes.value[slots]
        nodes.column[slots[~((lo[at] <= value) & (value < hi[at]))]] = UNSPLIT
        nodes.lo[slots], nodes.hi[slots] = lo, hi
        store.remove(slots[np.any(lo > hi, axis=1)])

    def _tighten(self, system: System, box: Interval) -> None:
        """In place; an infeasible member's bounds cross."""
        busy = np.arange(system.members)
        for round_ in range(_ROUNDS):
            part = system.some(busy).within(Interval(box.lo[busy], box.hi[busy]))
            before = (part.hi - part.lo)[:, self._columns]
            probe(part, self._kernels, self._columns, self._bases)
            alive = np.all(part.lo <= part.hi, axis=1)
            box.lo[busy], box.hi[busy] = part.lo, part.hi
            if alive.any():
                part = propagated(part.some(np.flatnonzero(alive)), self._kernels)
                box.lo[busy[alive]], box.hi[busy[alive]] = part.lo, part.hi
            width = box.hi[busy] - box.lo[busy]
            left = np.where(before > 0, np.fmin(width[:, self._columns] / before, 1.0), 0.0).sum(axis=1)
            alive = np.all(width >= 0, axis=1)
            paid = ~alive | (left < _PAYS * np.count_nonzero(before > 0, axis=1))
            if round_ == 0:
                self._wait = max(self._least, self._wait * (0.5 if paid.mean() >= 0.5 else 2))
            busy = busy[alive & paid]
            if not len(busy) or self._kernels.budget.expired():
                break

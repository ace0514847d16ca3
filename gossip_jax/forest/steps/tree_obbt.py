"""OBBT on whole trees under their ceilings, once branching has cost as much as that will.

Each round's narrower ranges tighten the next round's relaxation, and a few rounds often close a tree.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.tree_batch import Tools, TreeBatch
from gossip_jax.kernels.batch.tightening import obbt, propagated
from gossip_jax.kernels.tables import UNSPLIT
from gossip_jax.lifted.system import System
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.schedule import Step, whose_turn


@dataclass(frozen=True)
class TreeObbt(Step):
    name = "tree_obbt"

    share: float = 0.1
    fewest_nodes: int = 20  # that a tree spends before its first turn
    nodes_per_column: float = 1.2  # likewise
    rounds: int = 8
    haste: float = 3  # times sooner, in as many times fewer rounds, for the recourse of many scenarios
    pays: float = 0.85  # a round must leave the ranges at most this wide, on average
    quorum: float = 0.15  # share of the open trees
    at_once: int = 1024  # trees

    def _haste(self, batch: TreeBatch) -> float:
        return self.haste if batch.system.is_recourse else 1

    def wanted(self, batch: TreeBatch) -> np.ndarray:
        """The trees that have a point and have grown enough."""
        operands = np.count_nonzero(batch.system.structure.operands)
        first = max(self.fewest_nodes, self.nodes_per_column * operands) / self._haste(batch)
        if batch.reduced or not operands or batch.spent.max() < first:  # a reduced node narrows every range
            return np.zeros(0, int)
        growing = np.bincount(batch.open_trees, minlength=len(batch.spent)) > 0
        trees = np.flatnonzero(growing & np.isfinite(batch.incumbents.value))
        quorum = min(self.quorum * len(trees), self.at_once)
        return trees[whose_turn(batch.spent[trees], batch.tightened_at[trees], first, quorum)][: self.at_once]

    def tighten(self, batch: TreeBatch, trees: np.ndarray, ceiling: np.ndarray) -> bool:
        """Cut the open nodes of `trees` to what the rows allow, keeping nothing above `ceiling`."""
        batch.floor[trees] = np.minimum(batch.floor[trees], ceiling[trees])
        batch.tightened_at[trees] = batch.spent[trees]
        multipliers = None if batch.multipliers is None else batch.multipliers[trees]
        system = batch.system.some(trees, ceiling[trees], multipliers)
        slots, nodes = batch.open_in(trees), batch.store.slots
        owner = np.searchsorted(trees, nodes.tree[slots])
        hull = Interval(np.full_like(system.lo, np.inf), np.full_like(system.hi, -np.inf))
        np.minimum.at(hull.lo, owner, nodes.lo[slots])
        np.maximum.at(hull.hi, owner, nodes.hi[slots])
        with batch.tools.kernels.runtime.phase("tightening"):
            paid = self._shrink(system, batch.tools, hull, self.rounds / self._haste(batch))

        lo, hi = np.maximum(nodes.lo[slots], hull.lo[owner]), np.minimum(nodes.hi[slots], hull.hi[owner])
        at, value = (np.arange(len(slots)), np.maximum(nodes.column[slots], 0)), nodes.value[slots]
        nodes.column[slots[~((lo[at] <= value) & (value < hi[at]))]] = UNSPLIT
        nodes.lo[slots], nodes.hi[slots] = lo, hi
        batch.store.remove(slots[np.any(lo > hi, axis=1)])
        return paid

    def _shrink(self, system: System, tools: Tools, box: Interval, rounds: float) -> bool:
        """In place; an infeasible member's bounds cross. Returns whether the first round paid in most."""
        kernels, columns = tools.kernels, np.flatnonzero(system.structure.operands)
        if not len(tools.obbt_bases):
            tools.obbt_bases = np.zeros((2 * len(columns), len(tools.basis)), np.int8)
        busy = np.arange(system.members)
        shares: list[float] = []
        while len(busy) and len(shares) < rounds and not kernels.runtime.limits.expired():
            part = system.some(busy).within(Interval(box.lo[busy], box.hi[busy]))
            before = (part.hi - part.lo)[:, columns]
            part = obbt(part, kernels, columns, tools.obbt_bases)
            alive = np.all(part.lo <= part.hi, axis=1)
            box.lo[busy], box.hi[busy] = part.lo, part.hi
            if alive.any():
                part = propagated(part.some(np.flatnonzero(alive)), kernels)
                box.lo[busy[alive]], box.hi[busy[alive]] = part.lo, part.hi
            width = box.hi[busy] - box.lo[busy]
            left = np.where(before > 0, np.fmin(width[:, columns] / before, 1.0), 0.0).sum(axis=1)
            alive = np.all(width >= 0, axis=1)
            paid = ~alive | (left < self.pays * np.count_nonzero(before > 0, axis=1))
            busy, shares = busy[alive & paid], [*shares, paid.mean()]
        return bool(shares) and shares[0] >= 0.5

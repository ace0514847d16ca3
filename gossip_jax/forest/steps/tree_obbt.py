"""OBBT on whole trees under their ceilings, once branching has cost as much as that will.

Each round's narrower ranges tighten the next round's relaxation, and a few rounds often close a tree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Tools, TreeBatch
from gossip_jax.forest.rounds import AfterPruning, TreeBoxes
from gossip_jax.kernels.batch import obbt, propagated
from gossip_jax.lifted import System
from gossip_jax.operations import Interval
from gossip_jax.runtime import Paid, Step, whose_turn


@dataclass(frozen=True)
class TreeObbt(Step[AfterPruning]):
    name = "tree_obbt"
    phase = "tightening"

    share: float = 0.1
    fewest_nodes: int = 20  # that a tree spends before its first turn; most trees need no more
    nodes_per_column: float = 1.2  # likewise: about what a round costs
    rounds: int = 8
    sooner: float = 3  # times, and in as many times fewer rounds, for the recourse of many scenarios
    pays: float = 0.85  # a round must leave the ranges at most this wide, on average
    quorum: float = 0.15  # share of the open trees that makes a batch worth launching
    at_once: int = 1024  # trees, which bounds the memory

    def _sooner(self, batch: TreeBatch) -> float:
        return self.sooner if batch.system.is_recourse else 1

    def _due(self, batch: TreeBatch) -> np.ndarray:
        """Return the trees that have a point and have grown enough."""
        operands = np.count_nonzero(batch.system.structure.operands)
        first = max(self.fewest_nodes, self.nodes_per_column * operands) / self._sooner(batch)
        if batch.reduced or not operands or batch.spent.max() < first:  # a reduced node narrows every range
            return np.zeros(0, int)
        growing = np.bincount(batch.open_trees, minlength=len(batch.spent)) > 0
        trees = np.flatnonzero(growing & np.isfinite(batch.incumbents.value))
        quorum = min(self.quorum * len(trees), self.at_once)
        return trees[whose_turn(batch.spent[trees], batch.narrowed_at[trees], first, quorum)][: self.at_once]

    def applies(self, site: AfterPruning) -> bool:
        return not site.batch.is_heuristic and len(self._due(site.batch)) > 0

    def run(self, site: AfterPruning) -> Iterator[TreeBoxes | Paid]:
        batch = site.batch
        trees = self._due(batch)
        multipliers = None if batch.multipliers is None else batch.multipliers[trees]
        system = batch.system.some(trees, site.ceiling[trees], multipliers)
        box = batch.hulls(trees)
        busy = np.arange(len(trees))
        for number in range(math.ceil(self.rounds / self._sooner(batch))):
            if not len(busy) or batch.tools.kernels.runtime.limits.expired():
                break
            left = _shrink(system, batch.tools, box, busy)
            alive = np.all(box.lo[busy] <= box.hi[busy], axis=1)
            paid = ~alive | (left < self.pays)
            if number == 0:
                yield Paid(paid.mean() >= 0.5)
            busy = busy[alive & paid]
        yield TreeBoxes(trees, box)


def _shrink(system: System, tools: Tools, box: Interval, members: np.ndarray) -> np.ndarray:
    """Narrow some members' boxes in place, and return the mean share of each one's ranges that is left."""
    columns = np.flatnonzero(system.structure.operands)
    part = system.some(members).within(Interval(box.lo[members], box.hi[members]))
    before = (part.hi - part.lo)[:, columns]
    part = obbt(part, tools.kernels, columns, tools.obbt_bases)
    box.lo[members], box.hi[members] = part.lo, part.hi
    alive = np.flatnonzero(np.all(part.lo <= part.hi, axis=1))
    if len(alive):
        part = propagated(part.some(alive), tools.kernels)
        box.lo[members[alive]], box.hi[members[alive]] = part.lo, part.hi
    after = (box.hi[members] - box.lo[members])[:, columns]
    left = np.where(before > 0, np.fmin(after / before, 1.0), 0.0)
    return left.sum(axis=1) / np.count_nonzero(before > 0, axis=1)

"""The sites in a round of a forest's search, and what steps find there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.points import Points
from gossip_jax.forest.pseudocosts import Branchings
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels.tables import Nodes
from gossip_jax.lifted import System
from gossip_jax.operations import Interval
from gossip_jax.runtime import Site

_MANY_INTEGERS = 16  # a tree soon meets the best values of fewer


class Expansion(NamedTuple):
    """Open nodes that should be split before any others."""

    slots: np.ndarray
    patience: int  # nodes before their trees look for a point


class SolvedTree(NamedTuple):
    """What another solver has made of one tree."""

    tree: int
    gap: float  # that it was asked for
    bound: float
    x: np.ndarray | None  # (columns,)


class TreeBoxes(NamedTuple):
    """For some sorted trees, boxes that hold all their open points under their ceilings."""

    trees: np.ndarray
    box: Interval  # (trees, columns)


class Restart(NamedTuple):
    """The batch's system over boxes that hold all its open points, with cuts that hold there."""

    system: System | None  # None if no cuts were found


class FreshStart(NamedTuple):
    """A wish to branch anew, on the box around the one tree's open nodes."""


class Trials(NamedTuple):
    """Children that were bounded only to see what their splits gain."""

    made: Branchings
    bound: np.ndarray


class BetterSplits(NamedTuple):
    """Copies of some open nodes, each with the split that its node should have."""

    slots: np.ndarray
    nodes: Nodes


class Tangents(NamedTuple):
    """Points at which some open nodes should each have one of their tangents."""

    slots: np.ndarray
    x: np.ndarray  # (slots, columns)


@dataclass
class BeforeRound(Site):
    """A batch before a round. If a step works on it here, that takes the round's place."""

    batch: TreeBatch
    weight: np.ndarray  # (trees,)
    lower: np.ndarray  # (trees,)
    missing: float  # from the forest's bound to its cutoff
    slack: float  # by which a tree's bound may stay below its best point
    most: int  # nodes that the limit leaves
    made: int = 0

    @property
    def is_open(self) -> bool:
        return not self.made

    @property
    def is_urgent(self) -> bool:
        return self.batch.is_heuristic

    @property
    def has_many_designs(self) -> bool:
        """Say whether this is the one tree of an extensive form, with too many integers to try them all."""
        system = self.batch.system
        is_alone = system.members == 1 and self.batch.tools.kernels.runtime.comm.size == 1
        return is_alone and system.origin is None and system.open_integers.sum() >= _MANY_INTEGERS

    def accept(self, finding: Expansion | SolvedTree | Points | Restart | FreshStart) -> bool:
        batch = self.batch
        match finding:
            case Expansion(slots, patience):
                self.made += batch.expand(slots, batch.aim, patience)
                return False
            case Points(trees, x):
                return batch.incumbents.offer(trees, x)
            case SolvedTree(tree, gap, bound, x):
                self.made += 1
                batch.solved_to[tree] = gap
                if x is not None:
                    batch.incumbents.offer(np.array([tree]), x[None])
                batch.raise_tree(tree, bound)
                return bound > self.lower[tree]
            case Restart(system):
                batch.was_cut = True
                if system:
                    batch.restart(system)
                return system is not None
            case FreshStart():
                batch.restart(batch.bounder.system.within(batch.hulls(np.zeros(1, int))))
                return True


@dataclass
class BeforeSplitting(Site):
    """Open nodes that are about to be replaced by their children."""

    batch: TreeBatch
    slots: np.ndarray
    ceiling: np.ndarray  # (trees,)

    def accept(self, finding: Trials | BetterSplits | Tangents) -> bool:
        batch = self.batch
        own = batch.store.slots
        match finding:
            case Trials(made, bound):
                batch.trials += len(bound)
                batch.tools.pseudocosts.learn(made, bound)
                return False
            case BetterSplits(slots, nodes):
                changed = np.any(own.column[slots] != nodes.column)
                own.column[slots], own.value[slots] = nodes.column, nodes.value
                own.promise[slots] = nodes.promise
                return bool(changed)
            case Tangents(slots, x):
                curved = batch.system.structure.curved
                points = own.points[slots]
                points[:, : len(curved)] = np.clip(x, own.lo[slots], own.hi[slots])[:, curved]
                own.points[slots] = points
                return True


@dataclass
class AfterPruning(Site):
    """A batch whose nodes at their ceilings have just been closed."""

    batch: TreeBatch
    ceiling: np.ndarray  # (trees,)

    def accept(self, finding: TreeBoxes) -> bool:
        self.batch.narrow(finding.trees, finding.box, self.ceiling[finding.trees])
        return False

"""The sites at which steps look for feasible points in scenario trees, and what they find there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.kernels.tables import Nodes
from gossip_jax.runtime import Schedule, Site


class Points(NamedTuple):
    """Candidates for the checker."""

    trees: np.ndarray  # (k,)
    x: np.ndarray  # (k, columns)


class Guesses(NamedTuple):
    """Points from which the local solvers should search."""

    trees: np.ndarray
    x: np.ndarray


class MovedStarts(NamedTuple):
    """Better points in place of some `Starts`, for the steps that follow."""

    starts: np.ndarray
    x: np.ndarray


@dataclass
class _PointSite(Site):
    incumbents: Incumbents
    schedule: Schedule
    trees: np.ndarray  # (k,)
    x: np.ndarray  # (k, columns)

    def accept(self, finding: Points | Guesses | MovedStarts) -> bool:
        match finding:
            case Points(trees, x):
                return self.incumbents.offer(trees, x)
            case Guesses(trees, x):
                return polish(self.incumbents, self.schedule, trees, x)
            case MovedStarts(starts, x):
                self.x[starts] = x
                return False


@dataclass
class LpPoints(_PointSite):
    """The LP points of the nodes that have just been bounded."""

    unchecked: np.ndarray  # those that stay open, and that the checker has not seen
    bounds: np.ndarray  # (k,)
    spent: np.ndarray  # (all trees,): their nodes
    aim: np.ndarray  # likewise: finite for a tree that is only asked for its bound


class Polishing(_PointSite):
    """Points that were good for another scenario, first stage or multiplier."""


@dataclass
class Starts(_PointSite):
    """Nodes in trees whose turn it is to look for a point: by tree, and each tree's lowest first."""

    nodes: Nodes
    spent: np.ndarray  # (k,): the size of each one's tree
    attempt: int  # how many turns came before, in this batch of trees

    @cached_property
    def lowest(self) -> np.ndarray:
        """Return each tree's first start."""
        return np.append(0, 1 + np.flatnonzero(self.trees[1:] != self.trees[:-1]))

    def has_earned(self, lps: int) -> bool:
        """Say whether a search may take so many LPs. If those are slow, a tree first gets as many nodes."""
        return not self.incumbents.system.structure.has_slow_lps or self.spent.max() >= lps

    def without_point(self, after: int = 0) -> np.ndarray:
        """Return the lowest start of each tree that has spent `after` nodes and still has no point."""
        lowest = self.lowest
        return lowest[np.isinf(self.incumbents.value[self.trees[lowest]]) & (self.spent[lowest] >= after)]


def polish(incumbents: Incumbents, schedule: Schedule, trees: np.ndarray, x: np.ndarray) -> bool:
    """Run the local solvers from some points, and say whether any of them paid."""
    return len(trees) > 0 and schedule.run(Polishing(incumbents, schedule, trees, x))

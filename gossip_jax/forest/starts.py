"""The protocols of the heuristics that work on scenario trees, and the nodes that they start from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.kernels.tables import Nodes
from gossip_jax.runtime.schedule import Step, is_due, whose_turn

_PAYS = 0.05  # a search that closes less of the gap, or in fewer of the trees, makes the next one wait
_NODES_PER_START, _MOST_STARTS = 30, 40  # in one tree
_HARD, _WIDE = 0.1, 0.02  # the share of all nodes, and the relative gap, of a tree that is worth exploring
_GAIN, _MOST_ROUNDS = 1e-3, 8  # the relative gain that pays for a round of it, and the rounds at a time
_QUORUM = 0.25  # share of the trees that must be due before a search is worth its overhead


@dataclass
class Starts:
    """Nodes to search from, by tree and each tree's lowest first. Each heuristic leaves them to the next."""

    nodes: Nodes
    x: np.ndarray  # (nodes, columns): at first the LP points
    spent: np.ndarray  # (nodes,): the size of its tree
    attempt: int  # how many searches came before, in this batch of trees

    @cached_property
    def firsts(self) -> np.ndarray:
        """Each tree's lowest."""
        return np.append(0, 1 + (self.nodes.tree[1:] != self.nodes.tree[:-1]).nonzero()[0])

    def without_point(self, incumbents: Incumbents, after: int = 0) -> np.ndarray:
        """The lowest start of each tree that has spent `after` nodes and still has no point."""
        firsts = self.firsts
        return firsts[np.isinf(incumbents.value[self.nodes.tree[firsts]]) & (self.spent[firsts] >= after)]


class Heuristic(Step):
    """Looks for points from a tree's nodes, and offers them to the incumbents."""

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        """The starts that it would work on."""
        raise NotImplementedError

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        """Returns whether it paid."""
        raise NotImplementedError


class LocalSolver(Heuristic):
    """A heuristic that can start from any points."""

    def suits(self, incumbents: Incumbents, trees: np.ndarray) -> bool:
        return True

    def polish(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        raise NotImplementedError


@dataclass(frozen=True)
class Explorer(Step):
    """A costly randomised search in one hard tree. It runs again and again, for as long as it is due."""

    after: int = 200  # nodes in the tree

    def suits(self, incumbents: Incumbents, tree: int) -> bool:
        raise NotImplementedError

    def explore(self, incumbents: Incumbents, tree: int, x: np.ndarray, random: np.random.Generator) -> None:
        """`x` holds the points (k, columns) of some of the tree's nodes."""
        raise NotImplementedError


def polish(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
    """Search from points that were good for another scenario, first stage or multiplier."""
    schedule = incumbents.schedule
    with incumbents.kernels.runtime.phase("local search"):
        steps = schedule.of(LocalSolver) if len(trees) else []
        return (
            sum(
                schedule.run(step, step.polish, incumbents, trees, x)
                for step in steps
                if step.suits(incumbents, trees)
            )
            > 0
        )


class Searches:
    """Runs the heuristics in each tree that has grown enough since they last ran there."""

    def __init__(self, incumbents: Incumbents) -> None:
        self._incumbents, self._attempts = incumbents, 0
        self._last = np.zeros(incumbents.system.members, int)

    def run(self, nodes: Nodes, x: np.ndarray, alive: np.ndarray, spent: np.ndarray, patience: int) -> None:
        """From the `alive` ones of some new nodes with LP points `x`. A tree first waits `patience` nodes."""
        if not len(alive):
            return
        self._from_nodes(nodes, x, self._starts(nodes, alive, spent, patience), spent)
        system = self._incumbents.system
        if system.first == 0 or system.origin is None:  # a dual's points are no plans
            self._explore(nodes, x, alive, spent)

    def _explore(self, nodes: Nodes, x: np.ndarray, alive: np.ndarray, spent: np.ndarray) -> None:
        """In one of the trees that have had much of the work, if a far better point may exist."""
        incumbents = self._incumbents
        schedule, runtime = incumbents.schedule, incumbents.kernels.runtime
        owner = nodes.tree[alive]
        if not any(spent[owner].max() >= step.after for step in schedule.of(Explorer)):
            return
        value = incumbents.value[owner]
        wide = (value - nodes.bound[alive] >= _WIDE * np.abs(value)) & (spent[owner] >= _HARD * spent.sum())
        wide &= np.isfinite(value) | (len(spent) == 1)  # one among many with no point is likely to have none
        for step in schedule.of(Explorer):
            trees = np.unique(owner[wide & (spent[owner] >= step.after)])
            for _ in range(_MOST_ROUNDS if len(trees) else 0):
                random = np.random.default_rng(schedule.stats(step.name).calls)
                tree = int(random.choice(trees))
                if runtime.limits.expired() or not step.suits(incumbents, tree) or not schedule.due(step):
                    break
                with runtime.phase("local search"):
                    schedule.run(step, self._gains, step, tree, x[alive[owner == tree]], random)

    def _gains(self, step: Explorer, tree: int, x: np.ndarray, random: np.random.Generator) -> bool:
        before = self._incumbents.value[tree]
        step.explore(self._incumbents, tree, x, random)
        return self._incumbents.value[tree] + _GAIN * abs(self._incumbents.value[tree]) < before

    def _from_nodes(self, nodes: Nodes, x: np.ndarray, order: np.ndarray, spent: np.ndarray) -> None:
        incumbents, schedule = self._incumbents, self._incumbents.schedule
        if not len(order):
            return
        nodes = nodes.take(order)
        starts = Starts(nodes, x[order], spent[nodes.tree], self._attempts)
        trees = nodes.tree[firsts := starts.firsts]
        before, self._attempts = incumbents.value[trees], self._attempts + 1
        with incumbents.kernels.runtime.phase("local search"):
            for step in schedule.of(Heuristic):
                if len(chosen := step.wanted(incumbents, starts)):
                    schedule.run(step, step.search, incumbents, starts, chosen)
        gain, room = before - incumbents.value[trees], before - nodes.bound[firsts]
        self._last[trees] = spent[trees] * (1 if np.mean(~(gain < _PAYS * room)) > _PAYS else 3)

    def _starts(self, nodes: Nodes, alive: np.ndarray, spent: np.ndarray, patience: int) -> np.ndarray:
        """The lowest of `nodes` in each tree that is due, and more of them in a tree that has grown more."""
        owner = nodes.tree[alive]
        order = alive[
            (nodes.bound[alive] < self._incumbents.value[owner])
            & is_due(spent[owner], self._last[owner], patience)
        ]
        if not len(order):
            return order
        if np.any(np.diff(nodes.tree[order]) <= 0):
            order = order[np.lexsort((nodes.bound[order], nodes.tree[order]))]
            tree = nodes.tree[order]
            rank = np.arange(len(order)) - np.searchsorted(tree, tree)
            order = order[
                rank <= np.minimum((spent[tree] - self._last[tree]) // _NODES_PER_START, _MOST_STARTS)
            ]
        if len(order) >= _MOST_STARTS:
            return order
        tree, quorum = nodes.tree[order], _QUORUM * np.count_nonzero(np.bincount(owner))
        return order[whose_turn(spent[tree], self._last[tree], patience, quorum)]

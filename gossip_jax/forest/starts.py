"""When a tree looks for a point, and from which of its nodes."""

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.points import Starts
from gossip_jax.kernels.tables import Nodes
from gossip_jax.runtime import Schedule, is_due, whose_turn

_PAYS = 0.05  # a turn that closes less of the gap, or does so in fewer of the trees, delays the next one
_DELAY = 3  # times the usual wait, after such a turn
_NODES_PER_START = 30  # that a tree has grown by, so that the searches keep in proportion to the tree
_MOST_STARTS = 40  # in one tree; also enough starts to be worth a turn at once
_QUORUM = 0.25  # share of the trees that must be due before a turn is worth its overhead


class Turns:
    """Runs the heuristics in each tree that has grown enough since they last ran there."""

    def __init__(self, incumbents: Incumbents, schedule: Schedule, spent: np.ndarray) -> None:
        self._incumbents = incumbents
        self._schedule = schedule
        self._spent = spent  # (trees,): their nodes
        self._last = np.zeros(len(spent), int)  # and those at their last turn
        self._attempts = 0
        self.cuts = np.zeros(0, int)  # the places in a node's basis of rows that the searches do without

    def take(self, nodes: Nodes, x: np.ndarray, alive: np.ndarray, patience: int) -> None:
        """Start from the `alive` ones of some new nodes with LP points `x`, after `patience` nodes."""
        chosen = self._chosen(nodes, alive, patience) if len(alive) else alive
        if not len(chosen):
            return
        incumbents = self._incumbents
        nodes = nodes.take(chosen)
        if len(self.cuts):
            nodes = nodes._replace(basis=np.delete(nodes.basis, self.cuts, axis=1))
        spent = self._spent[nodes.tree]
        starts = Starts(incumbents, self._schedule, nodes.tree, x[chosen], nodes, spent, self._attempts)
        self._attempts += 1
        trees = nodes.tree[starts.lowest]
        before = incumbents.value[trees]
        self._schedule.run(starts)
        gain = before - incumbents.value[trees]
        gap = before - nodes.bound[starts.lowest]
        paid = np.mean(~(gain < _PAYS * gap)) > _PAYS
        self._last[trees] = self._spent[trees] * (1 if paid else _DELAY)

    def _chosen(self, nodes: Nodes, alive: np.ndarray, patience: int) -> np.ndarray:
        """Return the lowest node in each tree that is due, and more of them in a tree that has grown more."""
        spent = self._spent
        last = self._last
        owner = nodes.tree[alive]
        hopeful = nodes.bound[alive] < self._incumbents.value[owner]
        chosen = alive[hopeful & is_due(spent[owner], last[owner], patience)]
        if not len(chosen):
            return chosen
        if np.any(np.diff(nodes.tree[chosen]) <= 0):
            chosen = chosen[np.lexsort((nodes.bound[chosen], nodes.tree[chosen]))]
            tree = nodes.tree[chosen]
            rank = np.arange(len(chosen)) - np.searchsorted(tree, tree)
            chosen = chosen[rank <= np.minimum((spent[tree] - last[tree]) // _NODES_PER_START, _MOST_STARTS)]
        if len(chosen) >= _MOST_STARTS:
            return chosen
        tree = nodes.tree[chosen]
        quorum = _QUORUM * np.count_nonzero(np.bincount(owner))
        return chosen[whose_turn(spent[tree], last[tree], patience, quorum)]

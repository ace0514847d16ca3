"""Bounding a batch of nodes: one launch for nearly all of them, and a second look at those that it leaves."""

from typing import NamedTuple

import numpy as np

from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.incumbents import query_of
from gossip_jax.kernels.batch import members_of
from gossip_jax.kernels.branching import PseudocostWeights
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.nodes import NodeFindings, Trees, bound_each
from gossip_jax.kernels.rival_splits import split_each
from gossip_jax.kernels.tables import NO_COLUMN, Nodes, is_narrow
from gossip_jax.lifted import System
from gossip_jax.model import affine_minimum
from gossip_jax.tolerances import FEASIBILITY, NARROWEST_BOX


class Bounded(NamedTuple):
    nodes: Nodes
    x: np.ndarray  # (nodes, columns): the LP points
    satisfied: np.ndarray  # (nodes,)

    def put(self, index: np.ndarray, part: "Bounded") -> None:
        """Overwrite the nodes at `index`."""
        for table, values in zip((*self.nodes, *self[1:]), (*part.nodes, *part[1:]), strict=True):
            table[index] = values


class NodeBounder:
    """Bounds the nodes of one batch of trees by their LP relaxations."""

    def __init__(
        self, system: System, kernels: Kernels, multipliers: np.ndarray | None, accounts: Accounts
    ) -> None:
        self._members = members_of(system, multipliers)
        self.system = system
        self.kernels = kernels
        self._multipliers = multipliers
        self._accounts = accounts

    def bound(self, nodes: Nodes, ceiling: np.ndarray, weights: PseudocostWeights) -> Bounded:
        """Bound the nodes in place. Nothing above its tree's `ceiling` is kept."""
        count = len(nodes.tree)
        found = NodeFindings(self.kernels.table(nodes.lo.shape, float), *np.zeros((2, count), bool))
        trees = Trees(ceiling, self._accounts.spent, self._accounts.root_width, row=nodes.tree)
        self.kernels.launch(bound_each, count, self._members, trees, weights, nodes, found, False)
        result = Bounded(nodes, found.x, found.satisfied)
        if len(left := found.left.nonzero()[0]):
            part = self._as_points(nodes.take(left))
            if len(rest := np.flatnonzero(~part.satisfied)):
                part.put(rest, self._by_final_lps(part.nodes.take(rest), ceiling, weights))
            result.put(left, part)
        return result

    def rival_splits(
        self, nodes: Nodes, count: int, ceiling: np.ndarray, weights: PseudocostWeights
    ) -> Nodes:
        """Return so many copies of each bounded node in a row, each with another of its best splits."""
        copies = nodes.take(np.repeat(np.arange(len(nodes.tree)), count))
        found = NodeFindings(np.zeros(copies.lo.shape), *np.zeros((2, len(copies.tree)), bool))
        trees = Trees(ceiling, self._accounts.spent, self._accounts.root_width, row=copies.tree)
        self.kernels.launch(split_each, len(nodes.tree), self._members, trees, weights, copies, found, count)
        return copies

    def _as_points(self, nodes: Nodes) -> Bounded:
        """Settle the boxes that hold one feasible point, give or take rounding. They count as satisfied."""
        system = self.system
        result = Bounded(nodes, np.clip(0.0, nodes.lo, nodes.hi), np.zeros(len(nodes.tree), bool))
        if not len(narrow := np.flatnonzero(is_narrow(np, nodes.lo, nodes.hi).all(axis=1))):
            return result
        tree = nodes.tree[narrow]
        lo, hi = nodes.lo[narrow].T, nodes.hi[narrow].T
        cost = query_of(system, tree, self._multipliers).cost
        bound = affine_minimum(system.offset[tree], cost, lo, hi)
        exact = np.sum(np.abs(cost) * (hi - lo), axis=0) <= NARROWEST_BOX * np.abs(bound)
        violation = system.check(tree, system.inputs_of(result.x[narrow]))[1]
        settled = exact & (violation <= FEASIBILITY) & (bound > -np.inf)
        done = narrow[settled]
        nodes.bound[done] = np.fmax(nodes.bound[done], bound[settled])
        nodes.column[done] = NO_COLUMN
        result.satisfied[done] = True
        return result

    def _by_final_lps(self, nodes: Nodes, ceiling: np.ndarray, weights: PseudocostWeights) -> Bounded:
        """Work on copies of the roots' widths, so that their table can stay where it is."""
        count = len(nodes.tree)
        accounts = self._accounts
        trees = Trees(ceiling, accounts.spent, accounts.root_width[nodes.tree], row=np.arange(count))
        found = NodeFindings(np.zeros(nodes.lo.shape), *np.zeros((2, count), bool))
        self.kernels.launch(bound_each, count, self._members, trees, weights, nodes, found, True, final=True)
        accounts.note_roots(nodes)
        return Bounded(nodes, found.x, found.satisfied)

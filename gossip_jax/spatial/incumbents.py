"""The best feasible point of each tree, and when to look for a better one."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.solvers import ipopt
from gossip_jax.spatial.heuristics import local
from gossip_jax.spatial.kernels import Kernels, lanes
from gossip_jax.spatial.nodes import Nodes
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import FEASIBILITY

_FIRST_SEARCH = 10  # nodes after which a tree that may only need a bound looks for a point
_SPACING = 3  # searches thin out by this factor
_PAYS = 0.05  # a search that closes less of the gap, or in fewer of the trees, makes the next one wait
_NODES_PER_START, _MOST_STARTS = 30, 40  # of a multistart in one tree
_FEWEST_LANES = 0.25  # share of the trees that must be due before a search is worth its overhead
_DESPERATE = 20  # nodes without a point
_IPOPT_AT_ONCE, _FAR_AT_ONCE = 2, 32


@dataclass
class Credit:
    """How many more times Ipopt may fail on a structure; each success earns more."""

    left: int


class Incumbents:
    def __init__(
        self, system: System, kernels: Kernels, credit: Credit, multipliers: np.ndarray | None
    ) -> None:
        trees = system.members
        self.system, self.kernels, self.multipliers, self._credit = system, kernels, multipliers, credit
        self.value = np.full(trees, np.inf)  # with the multipliers' term
        self.cost = np.full(trees, np.inf)  # without
        self.x = np.zeros_like(system.lo)
        self._searched_at, self._attempts = np.zeros(trees, int), 0

    def offer(self, trees: np.ndarray, x: np.ndarray) -> None:
        """Keep the points (k, columns) that the checker accepts and that improve their tree."""
        if not len(trees):
            return
        system = self.system
        x = np.where(system.structure.integer, np.round(x), x)
        cost, violation = system.check(trees, system.inputs_of(x))
        value = (
            cost
            if self.multipliers is None
            else cost + np.sum(self.multipliers[trees] * x[:, : system.first], 1)
        )
        good = np.flatnonzero((violation <= FEASIBILITY) & (value < self.value[trees]))
        good = good[np.argsort(value[good], kind="stable")]
        good = good[np.unique(trees[good], return_index=True)[1]]
        self.value[trees[good]], self.cost[trees[good]], self.x[trees[good]] = (
            value[good],
            cost[good],
            x[good],
        )

    def search(self, nodes: Nodes, x: np.ndarray, spent: np.ndarray, eager: bool) -> None:
        """Search from some of `nodes`, with LP points `x`, in each tree that has grown enough since."""
        order = self._starts(nodes, spent, eager)
        if not len(order):
            return
        starts, x = nodes.take(order), x[order]
        trees, firsts = np.unique(starts.tree, return_index=True)
        before = self.value[trees]
        with self.kernels.budget.phase("local search"):
            found = self.kernels.map(lambda i: self._from_nodes(starts.take(i), x[i]), len(order), lps=4)
            self.offer(starts.tree[found.found], found.x[found.found])
            room = before - np.minimum.reduceat(starts.bound, firsts)
            paid = np.mean(~(before - self.value[trees] < _PAYS * room)) > _PAYS
            self._searched_at[trees] = spent[trees] * (1 if paid else _SPACING)
            self._from_afar(trees[np.isinf(self.value[trees]) & (spent[trees] >= _DESPERATE)][:_FAR_AT_ONCE])
            self._from_neighbours(trees[np.isinf(self.value[trees])])
            missed = np.flatnonzero(np.isinf(self.value[trees]) & (spent[trees] >= _DESPERATE))
            for k in missed[:_IPOPT_AT_ONCE]:
                self._by_ipopt(trees[k : k + 1], x[firsts[k]])

    def _starts(self, nodes: Nodes, spent: np.ndarray, eager: bool) -> np.ndarray:
        """The lowest of `nodes` in each tree that is due, and more of them in a tree that has grown more."""
        due = (spent >= _SPACING * self._searched_at) & (spent >= (1 if eager else _FIRST_SEARCH))
        order = np.flatnonzero(due[nodes.tree] & (nodes.bound < self.value[nodes.tree]))
        order = order[np.lexsort((nodes.bound[order], nodes.tree[order]))]
        tree = nodes.tree[order]
        rank = np.arange(len(order)) - np.searchsorted(tree, tree)
        order = order[rank <= np.minimum((spent - self._searched_at)[tree] // _NODES_PER_START, _MOST_STARTS)]
        overdue = np.any(spent[tree] >= 2 * _SPACING * np.maximum(self._searched_at[tree], _FIRST_SEARCH))
        worthwhile = len(order) >= min(_FEWEST_LANES * len(np.unique(nodes.tree)), _MOST_STARTS)
        return order if overdue or worthwhile else order[:0]

    def polish(self, trees: np.ndarray, x: np.ndarray) -> None:
        """Search from points that were good for another scenario, first stage or multiplier."""
        if len(trees):
            with self.kernels.budget.phase("local search"):
                found = self.kernels.map(
                    lambda i: local.successive_lp(self.kernels, self.query(trees[i]), x[i].T),
                    len(trees),
                    lps=4,
                )
                self.offer(trees[found.found], found.x[found.found])

    def query(self, trees: np.ndarray) -> Query:
        system = self.system
        rows = system.rows(trees, None, None if self.multipliers is None else self.multipliers[trees])
        return self.kernels.query(rows, Interval(system.lo[trees].T, system.hi[trees].T), system.cost(rows))

    def _from_nodes(self, nodes: Nodes, x: np.ndarray) -> local.Found:
        kernels = self.kernels
        query = self.query(nodes.tree)._replace(basis=nodes.basis.T)
        x = local.dive(kernels, query.rows, Interval(nodes.lo.T, nodes.hi.T), query.cost, x.T, query.basis).x
        result = local.successive_lp(kernels, query, x.T)
        for cover in kernels.structure.covers:
            missed = np.flatnonzero(~result.found)
            if len(missed):
                result.x[missed], result.found[missed] = local.squeeze(
                    kernels, lanes(query, missed), x[missed].T, cover
                )
        return result

    def _from_afar(self, trees: np.ndarray) -> None:
        if len(trees) and self.system.structure.terms:
            attempt, self._attempts = self._attempts, self._attempts + 1
            self.polish(
                trees,
                self.kernels.map(
                    lambda i: local.far_start(self.kernels, self.query(trees[i]), attempt).T, len(trees)
                ),
            )

    def _from_neighbours(self, trees: np.ndarray) -> None:
        solved = np.flatnonzero(np.isfinite(self.value))
        if len(solved):
            self.polish(trees, self.x[solved[np.minimum(np.searchsorted(solved, trees), len(solved) - 1)]])

    def _by_ipopt(self, tree: np.ndarray, x: np.ndarray) -> None:
        if self._credit.left > 0 and self.system.structure.terms and ipopt.installed():
            self.kernels.budget.counts["Ipopt solves"] += 1
            query, needed = self.query(tree), ~self.system.implied
            self.offer(
                tree,
                self.kernels.budget.map(lambda _: local.by_ipopt(self.kernels, query, needed, x), [0])[0][
                    None
                ],
            )
            self._credit.left += 3 if np.isfinite(self.value[tree[0]]) else -1

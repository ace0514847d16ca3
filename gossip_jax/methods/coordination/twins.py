"""Twins: the scenarios' LP relaxations over one first-stage box, each with its own first stage."""

from typing import NamedTuple

import numpy as np

from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.node_bound import NodeBounder
from gossip_jax.forest.store import roots
from gossip_jax.forest.tree_batch import Tools
from gossip_jax.kernels.batch.tangent_points import spread_points
from gossip_jax.kernels.branching import PseudocostWeights
from gossip_jax.kernels.tables import UNSPLIT
from gossip_jax.lifted.system import System
from gossip_jax.operations.record import Interval


class Twins(NamedTuple):
    """What some twins pass on to their children. Each table has a row for every twin."""

    member: np.ndarray
    bound: np.ndarray
    basis: np.ndarray
    points: np.ndarray  # where the tangents touch

    def take(self, index: np.ndarray) -> "Twins":
        return Twins(*(table[index] for table in self))


class SolvedTwins(NamedTuple):
    twins: Twins
    box: Interval  # (twins, first): the part of the first stage that propagation has left
    x: np.ndarray  # likewise: each LP's own first stage
    is_loose: np.ndarray  # (twins,): new tangents would raise the bound


class TwinLps:
    """Solves the twins of one block, whose members pay `prices` (members, first) for their first stages."""

    def __init__(self, system: System, tools: Tools, prices: np.ndarray) -> None:
        self._system = system
        self._basis = tools.basis
        self._accounts = Accounts(system.hi - system.lo)
        self._bounder = NodeBounder(system, tools.kernels, prices, self._accounts)
        self._weights = PseudocostWeights(*np.ones((2, system.structure.columns)))

    def root(self) -> Twins:
        system = self._system
        count = system.members
        points = spread_points(system.structure, system.lo, system.hi)
        return Twins(np.arange(count), np.full(count, -np.inf), np.tile(self._basis, (count, 1)), points)

    def solve(self, twins: Twins, box: Interval) -> SolvedTwins:
        """Bound each twin over its row of `box`. No cutoff is used, so no feasible point is discarded."""
        system = self._system
        first = slice(system.first)
        lo, hi = system.lo[twins.member], system.hi[twins.member]
        lo[:, first] = np.maximum(lo[:, first], box.lo)
        hi[:, first] = np.minimum(hi[:, first], box.hi)
        nodes = roots(twins.bound.copy(), lo, hi, self._basis, np.array(twins.points, order="C"))
        nodes = nodes._replace(tree=twins.member, promise=np.zeros((len(lo), 2)), basis=twins.basis.copy())
        nodes, x, _ = self._bounder.bound(nodes, np.full(system.members, np.inf), self._weights)
        self._accounts.spent[:] = 1  # a root starts from its neighbour's basis, and any other from its own
        return SolvedTwins(
            Twins(twins.member, nodes.bound, nodes.basis, nodes.points),
            Interval(nodes.lo[:, first], nodes.hi[:, first]),
            x[np.arange(len(lo))][:, first],
            (nodes.column == UNSPLIT) & (nodes.repeats > 0),
        )

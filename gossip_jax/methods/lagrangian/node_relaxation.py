"""The LP relaxation of the whole problem, solved by Benders decomposition before any dearer bound."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import Enumeration, EnumerationStep
from gossip_jax.methods.benders.linear_master import Plan
from gossip_jax.methods.benders.steps.obbt_x import Obbt
from gossip_jax.methods.lagrangian.first_stage_tree import Tightener, Tree
from gossip_jax.methods.lagrangian.steps.relaxed_point import RelaxedPoint
from gossip_jax.methods.state.frontier import Node
from gossip_jax.tolerances import INTEGRALITY


@dataclass(frozen=True)
class RootRelaxation(EnumerationStep):
    """NGBD: cuts at the relaxed master's optima come before any integer point."""

    name = "benders"

    rounds: int = 12
    fewest_points: int = 1000  # fewer listed points than this are cut at directly

    def ready(self, search: Enumeration) -> bool:
        return (
            not search.rounds
            and search.unvisited == -np.inf
            and search.master.points_left >= self.fewest_points
        )

    def advance(self, search: Enumeration) -> bool:
        search.benders.converge(search.goal.cutoff, search.raise_unvisited, self.rounds)
        return search.unvisited > -np.inf


@dataclass(frozen=True)
class NodeRelaxation(Tightener):
    """LR and MLR: bound a node, try the master's optimum, tighten while that pays, seed the multipliers."""

    name = "benders"

    share: float = 0.02
    grace: int = 0
    clusters: int = 128
    rounds: int = 40
    integral_rounds: int = 4
    integer_share: float = 0.3  # of the LP's gap, that integrality must close for a node to be split at once
    weak: float = 0.1  # relative gap at which the LP's duals mislead
    useless: float = 0.6  # and at which tightening by it does
    hopeless: int = 10  # it has not paid if its gap is this many times the Lagrangian one

    def tighten(self, tree: Tree, node: Node) -> bool:
        work, bounds = tree.work, tree.work.bounds
        benders, obbt = Benders(work, node.region, node.pool, self.clusters), work.schedule.find(Obbt)
        plan, rise = self._converge(tree, node, benders, self.rounds), np.inf

        def tighter() -> bool:
            nonlocal plan
            assert obbt is not None
            before = plan.bound
            tree.narrow(node, obbt.narrowed(benders, plan.points[0], explore=True))
            if tree.is_open(node):
                plan = self._converge(tree, node, benders, self.rounds)
            return not tree.is_open(node) or plan.bound - before > obbt.pays_in_tree * (
                bounds.cutoff - before
            )

        again = True
        while plan.points and tree.is_open(node):
            rise = self._integral(tree, node, benders, plan, rise)
            if not (again and obbt and bounds.upper < np.inf and tree.is_open(node)) or _weak(
                node.bound, bounds.upper, self.useless
            ):
                break
            again = work.schedule.run(obbt, tighter)
        if (
            tree.is_open(node)
            and (seed := benders.master.relaxed()).points
            and seed.bound > node.dual
            and not _weak(seed.bound, bounds.upper, self.weak)
        ):
            node.multipliers = benders.master.multipliers(seed.points[0])
        return not tree.is_open(node) or not bounds.upper - plan.bound > self.hopeless * (
            bounds.upper - node.dual
        )

    @staticmethod
    def _converge(tree: Tree, node: Node, benders: Benders, rounds: int, integral: bool = False) -> Plan:
        prove = partial(tree.frontier.raise_bound, node)
        return benders.converge(lambda: tree.work.bounds.cutoff, prove, rounds, integral)

    def _integral(self, tree: Tree, node: Node, benders: Benders, plan: Plan, rise: float) -> float:
        """Look for a point, and split if the gap is the integers'. Returns what integrality adds."""
        work, whole, point, step = tree.work, plan, plan.points[0], tree.work.schedule.find(RelaxedPoint)
        distance = np.where(work.integer, np.abs(point - point.round()), 0.0)
        fractional, wanted = distance.max(initial=0) > INTEGRALITY, step and tree.heuristics.due(step)
        if fractional and (wanted or rise > 0.5 * (work.bounds.cutoff - plan.bound)):
            whole = self._converge(tree, node, benders, self.integral_rounds, integral=True)
            rise = whole.bound - plan.bound
        if step and wanted and whole.points and tree.is_open(node) and tree.heuristics.fresh(whole.points[0]):
            work.schedule.run(step, step.attempt, tree.heuristics, node, benders, whole.points[0])
        gap = tree.gap(plan.bound)
        if fractional and tree.is_open(node) and whole.bound - plan.bound > self.integer_share * gap:
            j = int(distance.argmax())
            tree.parts = node.region.split(j, np.floor(point[j]), np.ceil(point[j]))
        return rise


def _weak(bound: float, upper: float, share: float) -> bool:
    return share * max(abs(bound), abs(upper)) < upper - bound

"""A Lagrangian cut for a slow enumeration: it bounds each scenario's recourse cost at every point at once."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.enumeration import CutReport, Enumeration, EnumerationStep
from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.state.cuts import Cuts


@dataclass(frozen=True)
class LagrangianCut(EnumerationStep):
    name = "lagrangian_cut"

    after: int = 2  # primal problems
    effort: float = 0.2  # share of the enumeration's remaining work that a cut may take
    boldness: int = 8  # and its limit as a multiple of the work so far
    fewest_nodes: int = 500  # for each scenario, or a cut is not worth trying
    node_work: float = 2.3  # of one of its nodes, with the searches and tightening that it brings
    looseness: float = 0.04  # share of the gap by which it may fall short

    def _nodes(self, search: Enumeration) -> float:
        times = min(self.effort * search.visits_left / len(search.visited), self.boldness)
        return times * search.work.schedule.work() / self.node_work

    def ready(self, search: Enumeration) -> bool:
        if len(search.solved) < self.after or search.goal.cutoff() == np.inf:
            return False
        last = search.lagrangian_cut
        return self._nodes(search) >= (
            last.worth_repeating if last else self.fewest_nodes * search.work.problem.scenarios
        )

    def advance(self, search: Enumeration) -> bool:
        work, benders, before, nodes = search.work, search.benders, search.unvisited, self._nodes(search)
        gap, start, spent = search.goal.cutoff() - before, work.schedule.work(), work.runtime.limits.nodes
        slope = work.by_scenario([block.system.first_stage_cost for block in work.blocks])

        def tolerance(value: float) -> float:
            return self.looseness * min(gap, abs(value))

        lower = lr_subproblem(
            work, Request(benders.region, benders.master.pool, -slope, tolerance, np.inf, nodes=nodes)
        ).lower
        assert lower is not None
        if np.any(lower == np.inf):
            search.raise_unvisited(np.inf)
            return True
        benders.master.learn(Cuts(lower, slope).take(work.share.scenarios))
        search.raise_unvisited(benders.master.integral(search.goal.cutoff(), self.looseness * gap).bound)
        again = np.inf if work.runtime.limits.nodes - spent < nodes else 3 * nodes
        search.lagrangian_cut = CutReport(
            (search.unvisited - before) / gap, work.schedule.work() - start, again
        )
        return search.unvisited - before > self.looseness * gap

"""A Lagrangian cut for a slow enumeration: it bounds each scenario's recourse cost at every point at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.whole_problem import BetweenMasters, CutReport, ValueCuts
from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.state import Bound, Cuts
from gossip_jax.runtime import Paid, Step


@dataclass(frozen=True)
class LagrangianCut(Step[BetweenMasters]):
    name = "lagrangian_cut"

    after: int = 2  # primal problems, which give a forecast
    effort: float = 0.2  # share of the enumeration's remaining work that a cut may take
    boldness: int = 8  # and its limit as a multiple of the work so far, since forecasts err
    fewest_nodes: int = 500  # for each scenario, or a cut is not worth trying
    node_work: float = 2.3  # of one of its nodes, with the searches and tightening that it brings
    looseness: float = 0.04  # share of the gap by which it may fall short
    growth: int = 3  # times the nodes of a cut that ran out of them, for the next

    def _nodes(self, site: BetweenMasters) -> float:
        times = min(self.effort * site.search.visits_left / len(site.search.visited), self.boldness)
        return times * site.scenarios.runtime.work() / self.node_work

    def applies(self, site: BetweenMasters) -> bool:
        if (
            len(site.search.solved) < self.after
            or site.bounds.upper == np.inf
            or site.benders.points_left == np.inf
        ):
            return False
        last = site.cut_report
        return self._nodes(site) >= (
            last.worth_repeating if last else self.fewest_nodes * site.scenarios.count
        )

    def run(self, site: BetweenMasters) -> Iterator[Bound | ValueCuts | CutReport | Paid]:
        scenarios = site.scenarios
        runtime = scenarios.runtime
        nodes = self._nodes(site)
        before = site.search.unvisited
        gap = site.bounds.cutoff - before
        work_before = runtime.work()
        last_node = runtime.limits.nodes + nodes

        def tolerance(value: float) -> float:
            return self.looseness * min(gap, abs(value))

        slope = scenarios.by_scenario([block.system.first_stage_cost for block in scenarios.blocks])
        request = Request(
            site.benders.region, site.benders.master.pool, -slope, tolerance, np.inf, nodes=nodes
        )
        lower = lr_subproblem(site.forests, request).lower
        assert lower is not None
        if np.inf in lower:
            yield Bound(np.inf)
            return
        yield ValueCuts(Cuts(lower, slope).take(scenarios.share.scenarios), self.looseness * gap)
        closed = (site.search.unvisited - before) / gap
        again = np.inf if runtime.limits.nodes < last_node else self.growth * nodes
        yield CutReport(closed, runtime.work() - work_before, again)
        yield Paid(closed > self.looseness)

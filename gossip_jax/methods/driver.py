"""One solve from the root to its end: tightening, the choice of methods, and the methods themselves."""

import numpy as np

from gossip_jax.methods.auto import (
    better_left_to_lr,
    choose_method,
    rivals_of,
    suits_coordination,
    twins_effort,
)
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.benders.outer_master import noa
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.contenders import Contender
from gossip_jax.methods.coordination.loop import branch_and_fix
from gossip_jax.methods.extensive.hard_scenarios import hard_scenarios
from gossip_jax.methods.extensive.whole_tree import extensive
from gossip_jax.methods.lagrangian.first_stage_tree import FirstStageTree
from gossip_jax.methods.lagrangian.loop import LAGRANGIANS, BeforeBranching, branch_and_bound
from gossip_jax.methods.portfolio import Portfolio
from gossip_jax.methods.primal.upper_bounding import Ending, Opening, Stalled, UpperBounding
from gossip_jax.methods.state.forests import Forests
from gossip_jax.methods.state.frontier import Frontier, OpenNode
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.root import Root
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.runtime.options import Options

_START_NODES = 200  # for each scenario at the user's start, which deserves more than a guess of ours
_PATIENT_SHARE = 0.7  # of the leader's effort, for a search that often ends abruptly
_PLATEAU_SHARE = 2.0  # likewise beside a leader that has stalled, if that search's bound may stay flat too
_MANY_PARTS = 3  # of the recourse, from which NGBD often ends abruptly


class Driver:
    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds, options: Options) -> None:
        self.scenarios = scenarios
        self.bounds = bounds
        self._options = options
        self._forests = Forests(scenarios, bounds)
        self._primal = UpperBounding(self._forests, options.upper_gap_share)
        self._first = Contender(options.method, self._search, Frontier(bounds, [OpenNode(scenarios.root)]))
        self._portfolio = Portfolio([self._first], scenarios, bounds)

    @property
    def method(self) -> str:
        return self._portfolio.leader.method

    @property
    def frontier(self) -> Frontier:
        """Return the leading method's open nodes, which a checkpoint saves."""
        assert self._portfolio.leader.frontier is not None
        return self._portfolio.leader.frontier

    def run(self, start: np.ndarray | None) -> None:
        scenarios = self.scenarios
        schedule = scenarios.schedule
        root = Root(scenarios)
        self.bounds.prove(root.least_cost)
        schedule.run(root)
        scenarios.root = root.region
        if self.method == "auto":
            was_lagrangian = len(self.frontier.nodes) > 1
            self._first.method = "lr" if was_lagrangian else choose_method(scenarios, self._options)
        self._narrow_frontier(root)
        if start is not None and root.is_open:
            self._primal.evaluate(start, _START_NODES)
        if self.frontier.nodes and not self.bounds.closed:
            schedule.run(Opening(self._primal, self.method))
            if self.method in LAGRANGIANS:
                schedule.run(BeforeBranching(self._primal, self.frontier))
            if self._options.method == "auto":
                self._portfolio.contenders += self._rivals()
            with self._primal.interludes(self._is_on_course):
                self._portfolio.run()
        schedule.run(Ending(self._primal))

    def _rivals(self) -> list[Contender]:
        scenarios = self.scenarios
        rivals = rivals_of(self._first, scenarios, self._options)
        if scenarios.comm.size == 1 < scenarios.count and np.isfinite(scenarios.root.width).all():
            rivals.append(Contender("extensive", self._hard_scenarios, rises_in_jumps=False))
            if suits_coordination(scenarios):
                effort = twins_effort(scenarios)
                rivals.insert(0, Contender("ngbd", self._branch_and_fix, None, effort, rises_in_jumps=False))
        return rivals

    def _is_on_course(self) -> bool:
        """Say whether the leader has a point, and will meet the best one on its own."""
        leader = self._portfolio.leader
        meets_the_best = leader.points_left < np.inf or leader.search == self._hard_scenarios
        return meets_the_best and self.bounds.upper < np.inf

    def _narrow_frontier(self, root: Root) -> None:
        """Cut the open nodes, which may come from a checkpoint, to the root and to what the method takes."""
        frontier = self.frontier
        for node in list(frontier.nodes):
            node.region = root.region.narrowed(node.region.lo, node.region.hi)
            if root.is_empty or np.any(node.region.lo > node.region.hi):
                node.bound = np.inf
                frontier.replace(node, [])
        if self.method not in LAGRANGIANS and len(frontier.nodes) > 1:
            frontier.nodes = [OpenNode(root.region, self.bounds.lower)]

    def _search(self, contender: Contender) -> None:
        frontier = contender.frontier
        assert frontier is not None
        lo, hi = self.scenarios.problem.first_stage_bounds
        if contender.method == "extensive":
            contender.rises_in_jumps = False
            extensive(self._forests, frontier, self._primal, self._call_own_tree)
        elif np.all(lo >= hi):
            self._scenarios_alone(frontier)
        elif contender.method == "noa":
            noa(self._forests, frontier)
        elif contender.method == "ngbd" and not self._ngbd(contender, frontier):
            contender.master = None
            contender.least_share = 0.0
            self._portfolio.hand_over(contender, "lr")
        if frontier.nodes and contender.method in LAGRANGIANS:
            lagrangian = LAGRANGIANS[contender.method]
            branch_and_bound(FirstStageTree(self._forests, frontier, self._primal, lagrangian, self._options))

    def _call_own_tree(self) -> None:
        def search(contender: Contender) -> None:
            assert contender.frontier is not None
            extensive(self._forests, contender.frontier, None)

        self._first.least_share = _PATIENT_SHARE
        self._portfolio.contenders.append(Contender("extensive", search, rises_in_jumps=False))

    def _hard_scenarios(self, contender: Contender) -> None:
        assert contender.frontier is not None
        contender.least_share = _PATIENT_SHARE
        contender.stalled_share = _PLATEAU_SHARE
        hard_scenarios(self._primal, contender.frontier)
        contender.has_given_up = self.bounds.lower < np.inf and not self.bounds.closed

    def _branch_and_fix(self, contender: Contender) -> None:
        assert contender.frontier is not None
        branch_and_fix(self._forests, contender.frontier)
        contender.has_given_up = self.bounds.lower < np.inf and not self.bounds.closed

    def _scenarios_alone(self, frontier: Frontier) -> None:
        """Search the scenarios once, which is all that any method does if the first stage has no choice."""
        (node,) = frontier.nodes
        with self.scenarios.runtime.phase("primal problems"):
            forest = self._forests.fixed(self.scenarios.root, node.region.lo)
            forest.watchers.append(lambda totals: frontier.raise_bound(node, totals.lower))
            forest.grow(self.bounds.tolerance)
        frontier.replace(node, [])

    def _ngbd(self, contender: Contender, frontier: Frontier) -> bool:
        """Say whether it ran to its end, instead of leaving the rest to LR."""
        (node,) = frontier.nodes
        state = BetweenMasters(self._forests, frontier, self._primal)
        contender.master = state.search.master
        if contender.points_left < np.inf or state.parts >= _MANY_PARTS:
            contender.least_share = _PATIENT_SHARE
        for _ in ngbd(state.search):
            state.run_steps()
            if self._options.method == "auto" and better_left_to_lr(state):
                self.scenarios.schedule.run(Stalled(self._primal))
                return False
        frontier.replace(node, [])
        return True

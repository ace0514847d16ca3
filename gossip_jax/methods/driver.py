"""One solve from the root to its end: tightening, the choice of method, and the method itself."""

import numpy as np

from gossip_jax.methods.auto import better_left_to_lr, choose_method
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.benders.outer_master import noa
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.extensive.whole_tree import extensive
from gossip_jax.methods.lagrangian.first_stage_tree import FirstStageTree
from gossip_jax.methods.lagrangian.loop import LAGRANGIANS, branch_and_bound
from gossip_jax.methods.primal import Ending, Opening, Stalled, UpperBounding
from gossip_jax.methods.state import Forests, Frontier, GlobalBounds, OpenNode, Scenarios
from gossip_jax.methods.state.root import Root
from gossip_jax.runtime import Options

_START_NODES = 200  # for each scenario at the user's start, which deserves more than a guess of ours


class Driver:
    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds, options: Options) -> None:
        self.scenarios = scenarios
        self.bounds = bounds
        self.frontier = Frontier(bounds, [OpenNode(scenarios.root)])
        self.method: str = options.method
        self._options = options
        self._forests = Forests(scenarios, bounds)
        self._primal = UpperBounding(self._forests, options.upper_gap_share)

    def run(self, start: np.ndarray | None) -> None:
        scenarios = self.scenarios
        schedule = scenarios.schedule
        schedule.run(root := Root(scenarios))
        scenarios.root = root.region
        if self.method == "auto":
            self.method = choose_method(scenarios, self._options)
        self._narrow_frontier(root)
        if start is not None and root.is_open:
            self._primal.evaluate(start, _START_NODES)
        if self.frontier.nodes and not self.bounds.closed:
            schedule.run(Opening(self._primal, self.method))
            with self._primal.interludes():
                self._search()
        schedule.run(Ending(self._primal))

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

    def _search(self) -> None:
        lo, hi = self.scenarios.problem.first_stage_bounds
        if self.method == "extensive":
            extensive(self._forests, self.frontier, self._primal)
        elif np.all(lo >= hi):
            self._scenarios_alone()
        elif self.method == "ngbd":
            self._ngbd()
        elif self.method == "noa":
            noa(self._forests, self.frontier)
        if self.frontier.nodes and self.method in LAGRANGIANS:
            lagrangian = LAGRANGIANS[self.method]
            branch_and_bound(
                FirstStageTree(self._forests, self.frontier, self._primal, lagrangian, self._options)
            )

    def _scenarios_alone(self) -> None:
        """Search the scenarios once, which is all that any method does if the first stage has no choice."""
        (node,) = self.frontier.nodes
        with self.scenarios.runtime.phase("primal problems"):
            forest = self._forests.fixed(self.scenarios.root, node.region.lo)
            forest.watchers.append(lambda totals: self.frontier.raise_bound(node, totals.lower))
            forest.grow(self.bounds.tolerance)
        self.frontier.replace(node, [])

    def _ngbd(self) -> None:
        (node,) = self.frontier.nodes
        state = BetweenMasters(self._forests, self.frontier, self._primal)
        may_leave = self._options.method == "auto"
        if ngbd(state.search, state.run_steps, leave=lambda: may_leave and better_left_to_lr(state)):
            self.frontier.replace(node, [])
        else:
            self.method = "lr"
            node.region = state.benders.region
            self.scenarios.schedule.run(Stalled(self._primal))

"""One solve from the root to its end: tightening, the choice of method, and the method itself."""

import numpy as np

from gossip_jax.methods.auto import better_left_to_lr, choose_method
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.benders.outer_master import OuterEnumeration
from gossip_jax.methods.benders.whole_problem import WholeProblem
from gossip_jax.methods.extensive.one_tree import extensive
from gossip_jax.methods.lagrangian.dispersion import Dispersion
from gossip_jax.methods.lagrangian.dual_function import lr_subproblem
from gossip_jax.methods.lagrangian.first_stage_tree import Tree
from gossip_jax.methods.lagrangian.loop import lr
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem
from gossip_jax.methods.lagrangian.steps.fbbt import Fbbt
from gossip_jax.methods.mlr import mlr
from gossip_jax.methods.noa import noa
from gossip_jax.methods.primal.steps.polish import Polish
from gossip_jax.methods.primal.upper_bounding import Heuristics, evaluate
from gossip_jax.methods.state.frontier import Frontier, Node
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems

_START_NODES = 200  # for each scenario


class Driver:
    def __init__(self, work: Subproblems, rule: Dispersion) -> None:
        self.work, self._rule, self._heuristics = work, rule, Heuristics(work)
        self.frontier = Frontier(work.bounds, [Node(work.root)])
        self.method: str = work.options.method

    def run(self, start: np.ndarray | None) -> None:
        work, frontier = self.work, self.frontier
        root = self._tightened_root()
        work.root = root or work.root
        if self.method == "auto":
            self.method = choose_method(work)
        for node in list(frontier.nodes):
            node.region = work.root.narrowed(node.region.lo, node.region.hi)
            if root is None or np.any(node.region.lo > node.region.hi):
                node.bound = np.inf
                frontier.replace(node, [])
        if self.method not in ("lr", "mlr") and len(frontier.nodes) > 1:  # resumed from one of those
            frontier.nodes = [Node(work.root, work.bounds.lower)]
        if start is not None and root is not None:
            evaluate(work, start, nodes=_START_NODES)
        if frontier.nodes and not work.bounds.closed:
            self._heuristics.open(self.method)
            self._search()
        if (step := work.schedule.find(Polish)) and step.suits(work):
            work.schedule.run(step, step.improve, work)

    def _tightened_root(self) -> Region | None:
        work = self.work
        root = before = by_propagation(work, work.root)
        if before and (step := work.schedule.find(Fbbt)):
            start, root = work.runtime.limits.seconds, step.narrowed(work, before)
            paid = root is None or np.any(root.hi - root.lo < before.hi - before.lo)
            work.schedule.count(step, bool(paid), work.runtime.limits.seconds - start)
        return root

    def _search(self) -> None:
        work, frontier, (lo, hi) = self.work, self.frontier, self.work.problem.first_stage_bounds
        if self.method == "extensive":
            extensive(work, frontier)
        elif np.all(lo >= hi):
            self._scenarios_alone()
        elif self.method == "ngbd":
            self._ngbd()
        elif self.method == "noa":
            noa(OuterEnumeration(work, frontier))
        elif self.method == "mlr":
            mlr(Tree(work, frontier, self._heuristics, self._rule, mlr_subproblem))
        if frontier.nodes and self.method == "lr":
            lr(Tree(work, frontier, self._heuristics, self._rule, lr_subproblem))

    def _scenarios_alone(self) -> None:
        """With no choice in the first stage, every method is one search over the scenarios."""
        work, frontier, node = self.work, self.frontier, self.frontier.nodes[0]
        with work.runtime.phase("primal problems"):
            forest = work.fixed(work.root, node.region.lo)
            forest.on_step.append(lambda totals: frontier.raise_bound(node, totals.lower))
            forest.grow(work.bounds.tolerance)
        frontier.replace(node, [])

    def _ngbd(self) -> None:
        goal, may_leave = WholeProblem(self.work, self.frontier), self.work.options.method == "auto"
        search = goal.enumeration()
        if ngbd(search, leave=lambda search: may_leave and better_left_to_lr(search)):
            self.frontier.replace(goal.node, [])
        else:
            self.method, goal.node.region = "lr", search.benders.region
            self._heuristics.run()

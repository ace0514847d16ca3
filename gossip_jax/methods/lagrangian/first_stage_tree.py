"""The first-stage tree of LR and MLR, and what they do with one of its nodes."""

from dataclasses import replace
from functools import partial

import numpy as np

from gossip_jax.methods.cuts.inexact import InexactDuals
from gossip_jax.methods.lagrangian.column_pool import Columns, ManyColumns
from gossip_jax.methods.lagrangian.dispersion import Dispersion, splittable
from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.lagrangian.dual_function import Oracle, lr_subproblem
from gossip_jax.methods.lagrangian.pricing import Pricing
from gossip_jax.methods.primal.upper_bounding import Heuristics, evaluate
from gossip_jax.methods.state.cuts import Pool
from gossip_jax.methods.state.frontier import Frontier, Node
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Step

_PATIENCE = 8  # nodes without any finite bound, after which the search is given up
_CUTS_INHERITED = 12
_NODE_TABLES = 50  # cuts and columns that a node keeps for each scenario, about
_MEMORY_SHARE = 0.2


class Tightener(Step):
    """Works on a node before its dual does, when it applies and is due."""

    collective = True

    def applies(self, tree: "Tree", node: Node) -> bool:
        return True

    def tighten(self, tree: "Tree", node: Node) -> bool:
        """Returns whether it paid."""
        raise NotImplementedError


class Tree:
    def __init__(
        self, work: Subproblems, frontier: Frontier, heuristics: Heuristics, rule: Dispersion, oracle: Oracle
    ) -> None:
        """`oracle` is the method's dual function, for the steps that need it."""
        self.work, self.frontier, self.heuristics, self.oracle = work, frontier, heuristics, oracle
        self.parts: list[Region] = []  # what the current node has been split into
        self._bounds, self._rule, self._unbounded = work.bounds, rule, 0
        self._inexact = work.schedule.find(InexactDuals)
        step = work.schedule.find(ManyColumns) if oracle is lr_subproblem else None
        self._columns = Columns(work, step) if step else None
        self._pricing = work.schedule.find(Pricing) if oracle is lr_subproblem else None

    def select(self) -> Node | None:
        runtime, self.parts = self.work.runtime, []
        if not self.frontier.nodes or self._bounds.closed or self._unbounded >= _PATIENCE:
            return None
        runtime.limits.check(nodes_wanted=1)
        runtime.limits.nodes += 1
        runtime.counters.add(Work.FIRST_STAGE_NODE)
        return min(self.frontier.nodes, key=lambda node: node.bound)

    def is_open(self, node: Node) -> bool:
        """Neither fathomed nor split."""
        return node.bound < self._bounds.cutoff and not self.parts

    def narrow(self, node: Node, region: Region | None) -> bool:
        """Returns whether the node's box has shrunk; None leaves nothing of it."""
        if region is None:
            self.frontier.raise_bound(node, np.inf)
            return True
        before, node.region = node.region, region
        return bool(np.any((region.lo > before.lo) | (region.hi < before.hi)))

    def tighten(self, node: Node) -> bool:
        """Returns whether the node is still open."""
        work, schedule = self.work, self.work.schedule
        if self.is_open(node):
            self.narrow(node, by_propagation(work, node.region, node.pool))
        for step in schedule.of(Tightener):
            if self.is_open(node) and step.applies(self, node) and schedule.due(step):
                schedule.run(step, step.tighten, self, node)
        if self.is_open(node) and not splittable(node.region.lo, node.region.hi).any():
            evaluate(work, node.region.lo, nodes=np.inf)
        return self.is_open(node)

    def gap(self, bound: float) -> float:
        """From `bound` to the incumbent, or a guess at that."""
        if not np.isfinite(bound):
            return 1.0
        return self._bounds.upper - bound if self._bounds.upper < np.inf else 0.1 * abs(bound) + 1e-6

    def tolerance(self, value: float) -> float:
        """How exactly a dual value near `value` is worth knowing."""
        finest = self.work.options.lower_gap_share * self._bounds.tolerance(value)
        return max(finest, self._inexact.tolerance(value, self._bounds)) if self._inexact else finest

    def lower_bound(self, node: Node, oracle: Oracle) -> Dual:
        patience = self._pricing.patience(self.work) if self._pricing else np.inf
        prove = partial(self.frontier.raise_bound, node)
        dual = Dual(self.work, node, oracle, self.tolerance, prove, self._columns, patience)
        dual.step()
        return dual

    def upper_bound(self, node: Node, choices: np.ndarray) -> None:
        if self.is_open(node):
            self.heuristics.try_mean(node, choices)

    def raise_dual(self, node: Node, dual: Dual) -> None:
        dual.aim(self.gap(node.bound))
        while self.is_open(node) and len(dual.values) < self.work.options.dual_iterations:
            if self._pricing and dual.dear and self._bounds.upper < np.inf:
                self.work.schedule.run(self._pricing, self._pricing.ascend, self.work, node, dual)
                break
            if dual.steps.stalled or not dual.steps.radius.any() or self._slow(node, dual.values):
                break
            dual.step()

    def _slow(self, node: Node, values: list[float]) -> bool:
        gap = min(self._bounds.cutoff - values[-1], self.gap(node.bound))
        return bool(self._inexact and self.work.schedule.run(self._inexact, self._inexact.slow, values, gap))

    def split(self, node: Node, choices: np.ndarray, integers: bool) -> None:
        """Without `integers`, an integer is split only when nothing else can be."""
        work, (lo, hi, _) = self.work, node.region
        allowed = splittable(lo, hi)
        if not integers and np.any(allowed & ~work.integer):
            allowed &= ~work.integer
        if self.is_open(node) and allowed.any():
            box, width = Interval(lo, hi), work.root.hi - work.root.lo
            self.parts = node.region.split(
                *self._rule.choose(work.first_stage, box, width, choices, allowed, node.depth)
            )

    def replace(self, node: Node) -> None:
        """The children inherit the node's ranges, multipliers and best cuts."""
        middles = [np.nan_to_num(np.clip(0.5 * (r.lo + r.hi), -1e9, 1e9)) for r in (node.region, *self.parts)]
        prices = None if node.multipliers is None else node.multipliers[self.work.share.scenarios]
        pool = node.pool.trimmed(middles, _CUTS_INHERITED, prices) if self.parts else node.pool
        self._unbounded += node.bound == -np.inf
        self.frontier.replace(
            node, [replace(node, region=part, depth=node.depth + 1, pool=pool.copy()) for part in self.parts]
        )
        self._keep_within_memory()

    def _keep_within_memory(self) -> None:
        """The nodes that will wait longest forget all but their box and bound."""
        work = self.work
        columns = max(group.tape.columns for group in work.problem.groups)
        size = 8 * work.problem.scenarios * (2 * columns + _NODE_TABLES * (len(work.integer) + 1))
        room = work.runtime.comm.leader(int(min(_MEMORY_SHARE * work.runtime.limits.memory / size, 1e9)))
        for node in sorted(self.frontier.nodes, key=lambda node: node.bound)[max(room, 2) :]:
            node.region = work.root.narrowed(node.region.lo, node.region.hi)
            node.pool, node.multipliers, node.planes = Pool(), None, None

"""Branch-and-bound on the first stage with Lagrangian bounds: LR, and MLR (Algorithm 3.1 of Kannan, 2018).

By default a node first gets the LP bound and is tightened against the incumbent, and the LP's duals seed its
multipliers.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gossip_jax.decomposition import candidates, sieve, splitting
from gossip_jax.decomposition.aggressive import aggressively_tightened
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Pool
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.lagrangian import Dual, Oracle, coupled, separate
from gossip_jax.decomposition.scouting import Scout
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.decomposition.tightening import against_incumbent, by_feasibility, by_propagation

_CLUSTERS = 128
_ROUNDS, _INTEGRAL_ROUNDS = 40, 4  # of Benders cuts
_INTEGER_SHARE = 0.3  # of the LP's gap, that integrality must close for a node to be split at once
_WEAK, _USELESS = 0.1, 0.6  # relative gaps at which the LP's duals, and tightening by it, mislead
_PAYS = 0.08  # share of the gap that a round of tightening must close to be repeated
_DUAL_PAYS = 0.05  # likewise for a bundle step, on average
_LOOSENESS = 0.15  # share of the gap by which a scenario search may stop short
_HOPELESS = 10  # the LP is dropped when its gap is this many times the Lagrangian one
_PATIENCE = 8  # nodes without any finite bound, after which the search is given up
_FIRST_ATTEMPTS = 4
_CUTS_INHERITED = 12
_NODE_TABLES = 50  # cuts and columns that a node keeps for each scenario, about
_MEMORY_SHARE = 0.2


class _Fathomed(Exception):
    """The node needs no more work."""


class _Fractional(Exception):
    """Most of the node's gap is the integers', so it is split before any Lagrangian work."""

    def __init__(self, point: np.ndarray) -> None:
        self.point = point


class Tree:
    def __init__(self, work: Subproblems, frontier: Frontier, oracle: Oracle) -> None:
        self.work, self.frontier, self.oracle = work, frontier, oracle
        self.bounds, self.options = work.bounds, work.options
        self._use_lp = work.options.benders
        self._scout = Scout(work)

    def run(self) -> None:
        frontier, budget, unbounded = self.frontier, self.work.budget, 0
        for _ in range(_FIRST_ATTEMPTS if frontier.visited else 0):  # NGBD has tried the master's points
            self._scout.find_first_point()
        sieve.walk(self.work)
        while frontier.nodes and not self.bounds.closed and unbounded < _PATIENCE:
            node = min(frontier.nodes, key=lambda node: node.bound)
            budget.check(nodes_wanted=1)
            budget.nodes, self._scout.nodes = budget.nodes + 1, self._scout.nodes + 1
            budget.counts["first-stage nodes"] += 1
            try:
                children = self._process(node)
            except _Fathomed:
                children = []
            except _Fractional as stop:
                children = self._children(node, splitting.by_fraction(self.work, node.region, stop.point))
            unbounded += node.bound == -np.inf
            frontier.replace(node, children)
            self._keep_within_memory()

    def _keep_within_memory(self) -> None:
        """The nodes that will wait longest forget all but their box and bound."""
        work = self.work
        columns = max(group.tape.columns for group in work.problem.groups)
        size = 8 * work.problem.scenarios * (2 * columns + _NODE_TABLES * (len(work.integer) + 1))
        room = work.budget.comm.leader(int(min(_MEMORY_SHARE * work.budget.memory / size, 1e9)))
        for node in sorted(self.frontier.nodes, key=lambda node: node.bound)[max(room, 2) :]:
            node.region = work.root.narrowed(node.region.lo, node.region.hi)
            node.pool, node.multipliers, node.planes = Pool(), None, None

    def _process(self, node: Node) -> list[Node]:
        self._stop_if_fathomed(node)
        self._adopt(node, by_propagation(self.work, node.region, node.pool))
        for _ in range(self.options.fbbt_rounds if node.depth else 0):
            self._adopt(node, by_feasibility(self.work, node.region))
        relaxed = self._relax(node) if self._use_lp else -np.inf
        if self.bounds.upper < np.inf and self.options.abt_rounds:
            node.region = aggressively_tightened(self.work, node, self.oracle, self._tolerance)
        if not splitting.splittable(self.work, node.region).any():
            candidates.evaluate(self.work, node.region.lo, nodes=np.inf)
        dual = self._raise_dual(node)
        if self.bounds.upper - relaxed > _HOPELESS * (self.bounds.upper - node.dual):
            self._use_lp = False
        assert dual.best is not None
        return self._children(
            node, splitting.halves(self.work, node, dual.best.points, self.oracle is separate)
        )

    def _stop_if_fathomed(self, node: Node) -> None:
        if node.bound >= self.bounds.cutoff:
            raise _Fathomed

    def _adopt(self, node: Node, region: Region | None) -> None:
        if region is None:
            self.frontier.raise_bound(node, np.inf)
            raise _Fathomed
        node.region = region

    def _gap(self, bound: float) -> float:
        """From `bound` to the incumbent, or a guess at that."""
        if not np.isfinite(bound):
            return 1.0
        return self.bounds.upper - bound if self.bounds.upper < np.inf else 0.1 * abs(bound) + 1e-6

    def _weak(self, bound: float, share: float = _WEAK) -> bool:
        return share * max(abs(bound), abs(self.bounds.upper)) < self.bounds.upper - bound

    def _relax(self, node: Node) -> float:
        """Solve the LP relaxation, tighten while that pays, and seed the multipliers. Returns its bound."""
        benders = Benders(self.work, node.region, node.pool, _CLUSTERS)
        converge = partial(
            benders.converge, lambda: self.bounds.cutoff, partial(self.frontier.raise_bound, node)
        )
        before, gap, rise = -np.inf, 0.0, np.inf  # the last: what integrality added to the bound
        while True:
            plan = whole = converge(_ROUNDS)
            self._stop_if_fathomed(node)
            if not plan.points:
                return plan.bound
            fractional = splitting.fractional(self.work, plan.points[0]).any()
            if fractional and (self._scout.due or rise > 0.5 * (self.bounds.cutoff - plan.bound)):
                whole = converge(_INTEGRAL_ROUNDS, True)
                rise = whole.bound - plan.bound
                self._stop_if_fathomed(node)
            if self._scout.due:
                self._scout.try_relaxed(node, benders, whole)
                self._stop_if_fathomed(node)
            if fractional and whole.bound - plan.bound > _INTEGER_SHARE * self._gap(plan.bound):
                raise _Fractional(plan.points[0])
            if self._weak(whole.bound, _USELESS):
                return plan.bound
            if (
                self.bounds.upper == np.inf
                or not self.options.tightening
                or not plan.bound - before > _PAYS * gap
            ):
                break
            before, gap = plan.bound, self.bounds.cutoff - plan.bound
            self._adopt(node, against_incumbent(benders, plan.points[0], explore=True))
            benders.narrow(node.region)
        plan = benders.master.relaxed()
        if plan.points and plan.bound > node.dual and not self._weak(plan.bound):
            node.multipliers = benders.master.multipliers(plan.points[0])
        return plan.bound

    def _tolerance(self, value: float) -> float:
        """How exactly a dual value near `value` is worth knowing."""
        bounds, finest = self.bounds, self.options.lower_gap_share * self.bounds.tolerance(value)
        if self.options.preset == "thesis":
            return finest
        if bounds.upper == np.inf:
            return bounds.tolerance(value)
        return max(finest, _LOOSENESS * min(bounds.upper - value, 0.1 * abs(value)))

    def _raise_dual(self, node: Node) -> Dual:
        dual = Dual(self.work, node, self.oracle)
        prove = partial(self.frontier.raise_bound, node)
        values: list[float] = []
        for _ in range(self.options.dual_iterations):
            dual.step(self._tolerance, self.bounds.cutoff, prove)
            assert dual.best is not None
            self._stop_if_fathomed(node)
            if not values:
                self._scout.try_choices(node, dual.best.points)
                self._stop_if_fathomed(node)
                if self.options.benders and (local := self._scout.local_multipliers(node)) is not None:
                    dual.jump(local, self._tolerance, self.bounds.cutoff, prove)
                    self._stop_if_fathomed(node)
                dual.aim(self._gap(node.bound))
            values.append(dual.steps.value)
            gap = min(self.bounds.cutoff - values[-1], self._gap(node.bound))
            slow = len(values) > 4 and not values[-1] - values[-5] > 4 * _DUAL_PAYS * gap
            if (
                dual.steps.stalled
                or not dual.steps.radius.any()
                or (slow and self.options.preset != "thesis")
            ):
                break
        if len(values) > 1:
            self._scout.try_choices(node, dual.proposal)
            self._stop_if_fathomed(node)
        return dual

    def _children(self, node: Node, regions: list[Region]) -> list[Node]:
        middles = [np.nan_to_num(np.clip(0.5 * (r.lo + r.hi), -1e9, 1e9)) for r in (node.region, *regions)]
        pool = node.pool.trimmed(middles, _CUTS_INHERITED, node.multipliers)
        return [replace(node, region=region, depth=node.depth + 1, pool=pool.copy()) for region in regions]


def lagrangian_tree(work: Subproblems, frontier: Frontier, modified: bool) -> None:
    Tree(work, frontier, coupled if modified else separate).run()

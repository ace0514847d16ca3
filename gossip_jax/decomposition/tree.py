"""Branch-and-bound on the first stage with Lagrangian bounds: LR, and MLR (Algorithm 3.1 of Kannan, 2018).

By default a node first gets the LP bound and is tightened against the incumbent, and the LP's duals seed its
multipliers.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gossip_jax.decomposition import candidates, splitting
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Pool
from gossip_jax.decomposition.first_stage import nearest
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.lagrangian import Dual, Oracle, Request, coupled, separate
from gossip_jax.decomposition.master import Plan
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.decomposition.tightening import against_incumbent, by_feasibility, by_propagation

import os

DEBUG = os.environ.get("DBG")
if DEBUG:
    np.set_printoptions(linewidth=250, suppress=True)
_CLUSTERS = 128
_ROUNDS, _INTEGRAL_ROUNDS = 40, 4  # of Benders cuts
_INTEGER_SHARE = 0.3  # of the LP's gap, that integrality must close for a node to be split at once
_PAYS = 0.12  # share of the gap that a round of tightening must close to be repeated
_DUAL_PAYS = 0.05  # likewise for a bundle step, on average
_LOOSENESS = 0.15  # share of the gap by which a scenario search may stop short
_HOPELESS = 10  # the LP is dropped when its gap is this many times the Lagrangian one
_PATIENCE = 8  # nodes without any finite bound, after which the search is given up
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
        self.ledger, self.options = work.ledger, work.options
        self._use_lp = work.options.benders
        self._tried: set[tuple[str, ...]] = set()
        self._failures, self._nodes, self._unbounded = 0, 0, 0

    def log(self, *a):
        if DEBUG:
            print(
                f"{self.work.budget.seconds:7.1f} U={self.ledger.upper:.6g} L={self.ledger.lower:.6g} n={self.work.budget.nodes}",
                *a,
                flush=True,
            )

    def run(self) -> None:
        frontier, budget = self.frontier, self.work.budget
        while frontier.nodes and not self.ledger.closed and self._unbounded < _PATIENCE:
            node = min(frontier.nodes, key=lambda node: node.bound)
            budget.check(nodes_wanted=1)
            budget.nodes, self._nodes = budget.nodes + 1, self._nodes + 1
            budget.counts["first-stage nodes"] += 1
            self.log(
                "NODE",
                node.depth,
                node.bound,
                len(frontier.nodes),
                node.region.lo.round(1),
                node.region.hi.round(1),
            )
            try:
                children = self._process(node)
            except _Fathomed:
                children = []
            except _Fractional as stop:
                children = self._children(node, splitting.by_fraction(self.work, node.region, stop.point))
            self._unbounded += node.bound == -np.inf
            frontier.replace(node, children)
            self._keep_within_memory()

    def _keep_within_memory(self) -> None:
        """The nodes that will wait longest forget all but their box and bound."""
        work = self.work
        columns = max(group.tape.columns for group in work.problem.groups)
        size = 8 * work.problem.scenarios * (2 * columns + _NODE_TABLES * (len(work.integer) + 1))
        room = work.budget.team.leader(int(min(_MEMORY_SHARE * work.budget.memory / size, 1e9)))
        for node in sorted(self.frontier.nodes, key=lambda node: node.bound)[max(room, 2) :]:
            node.region = work.root.narrowed(node.region.lo, node.region.hi)
            node.pool, node.multipliers, node.planes = Pool(), None, None

    def _process(self, node: Node) -> list[Node]:
        self._stop_if_fathomed(node)
        self._adopt(node, by_propagation(self.work, node.region, node.pool))
        for _ in range(self.options.fbbt_rounds if node.depth else 0):
            self._adopt(node, by_feasibility(self.work, node.region))
        relaxed = self._relax(node) if self._use_lp else -np.inf
        for _ in range(self.options.abt_rounds if self.ledger.upper < np.inf else 0):
            if not self._tighten_aggressively(node):
                break
        dual = self._raise_dual(node)
        if not splitting.splittable(self.work, node.region).any():
            candidates.evaluate(self.work, node.region.lo, thorough=True)
        if self.ledger.upper - relaxed > _HOPELESS * (self.ledger.upper - node.dual):
            self._use_lp = False
        assert dual.best is not None
        return self._children(node, splitting.halves(self.work, node, dual.best.points, self.oracle is separate))

    def _stop_if_fathomed(self, node: Node) -> None:
        if node.bound >= self.ledger.cutoff:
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
        return self.ledger.upper - bound if self.ledger.upper < np.inf else 0.1 * abs(bound) + 1e-6

    def _relax(self, node: Node) -> float:
        """Solve the LP relaxation, tighten while that pays, and seed the multipliers. Returns the LP bound."""
        benders = Benders(self.work, node.region, node.pool, _CLUSTERS)
        converge = partial(benders.converge, lambda: self.ledger.cutoff, partial(self.frontier.raise_bound, node))
        before, gap, rise = -np.inf, 0.0, np.inf  # the last: what integrality added to the bound
        while True:
            plan = whole = converge(_ROUNDS)
            self.log("lp", plan.bound)
            self._stop_if_fathomed(node)
            if not plan.points:
                return plan.bound
            fractional = splitting.fractional(self.work, plan.points[0]).any()
            if fractional and (self._due(node) or rise > 0.5 * (self.ledger.cutoff - plan.bound)):
                whole = converge(_INTEGRAL_ROUNDS, True)
                rise = whole.bound - plan.bound
                self.log("milp", whole.bound)
                self._stop_if_fathomed(node)
            if self._due(node):
                self._try_relaxed(node, benders, whole)
                self._stop_if_fathomed(node)
            if fractional and whole.bound - plan.bound > _INTEGER_SHARE * self._gap(plan.bound):
                raise _Fractional(plan.points[0])
            if self.ledger.upper == np.inf or not self.options.tightening or not plan.bound - before > _PAYS * gap:
                break
            before, gap = plan.bound, self.ledger.cutoff - plan.bound
            self._adopt(node, against_incumbent(benders, plan.points[0], explore=True))
            self.log("tightened")
            benders.narrow(node.region)
        plan = benders.master.relaxed()
        if plan.points and (node.multipliers is None or plan.bound > node.dual):
            node.multipliers = benders.master.multipliers(plan.points[0])
        return plan.bound

    def _due(self, node: Node) -> bool:
        """Costly searches for points thin out as the tree grows."""
        return self.ledger.upper == np.inf or self._failures < 2 + 2 * np.log2(self._nodes)

    def _fresh(self, point: np.ndarray) -> bool:
        key, count = tuple(f"{value + 0.0:.7g}" for value in point.round(9)), len(self._tried)
        self._tried.add(key)
        return len(self._tried) > count

    def _try_relaxed(self, node: Node, benders: Benders, plan: Plan) -> None:
        if plan.points and self._fresh(point := plan.points[0]):
            benders.cut(point)
            assert benders.last is not None
            self._try(node, point, benders.last.x)

    def _try_choices(self, node: Node, points: np.ndarray) -> None:
        """The scenarios' mean choice, made feasible for the first stage (section 3.3.1)."""
        work, known = self.work, ~np.isnan(points).any(axis=1)
        if not known.any():
            return
        mean = np.average(points[known], axis=0, weights=work.probabilities[known] + 1e-12)
        agreed = np.all(points[known] == points[known][0], axis=0)
        point = nearest(work, node.region, node.pool.fences, np.where(agreed, points[known][0], mean))
        if point is not None and (self._fresh(point) or agreed.all()):
            self._try(node, point, [block.best.copy() for block in work.blocks] if known.all() else None)

    def _try(self, node: Node, point: np.ndarray, x: list[np.ndarray] | None) -> None:
        """Evaluate a first stage and descend from it; from the points `x` if it is not feasible."""
        work, before = self.work, self.ledger.upper
        found = candidates.evaluate(work, point)
        self.log("evaluated", found)
        x = [block.best.copy() for block in work.blocks] if found < np.inf else x
        promising = found < before - 0.05 * self.ledger.tolerance(found) or self._due(node)
        if x is not None and promising and node.bound < self.ledger.cutoff and not work.integer.all():
            found = candidates.descend(work, point, x, found)
            self.log("descended", found)
        self._failures += not found < before - 0.05 * self.ledger.tolerance(found)

    def _tolerance(self, value: float) -> float:
        """How exactly a dual value near `value` is worth knowing."""
        ledger, finest = self.ledger, self.options.lower_gap_share * self.ledger.tolerance(value)
        if self.options.preset == "thesis":
            return finest
        if ledger.upper == np.inf:
            return ledger.tolerance(value)
        return max(finest, _LOOSENESS * min(ledger.upper - value, 0.1 * abs(value)))

    def _raise_dual(self, node: Node) -> Dual:
        dual = Dual(self.work, node, self.oracle)
        values: list[float] = []
        for _ in range(self.options.dual_iterations):
            dual.step(self._tolerance, self.ledger.cutoff, partial(self.frontier.raise_bound, node))
            assert dual.best is not None
            self.log(
                "dual",
                dual.steps.value,
                dual.best.estimate,
                "gain",
                dual.steps.gain,
                dual.steps.radius.max(),
            )
            self._stop_if_fathomed(node)
            if not values:
                self._try_choices(node, dual.best.points)
                self._stop_if_fathomed(node)
                dual.aim(self._gap(node.bound))
            values.append(dual.steps.value)
            gap = min(self.ledger.cutoff - values[-1], self._gap(node.bound))
            slow = len(values) > 4 and not values[-1] - values[-5] > 4 * _DUAL_PAYS * gap
            if (
                dual.steps.stalled
                or not dual.steps.radius.any()
                or (slow and self.options.preset != "thesis")
            ):
                break
        if len(values) > 1:
            self._try_choices(node, dual.proposal)
            self._stop_if_fathomed(node)
        return dual

    def _tighten_aggressively(self, node: Node) -> bool:
        """ABT (section 3.3.2): drop an end of a range if the dual bound there reaches the cutoff."""
        work, tightened = self.work, False
        zero = np.zeros((work.problem.scenarios, len(work.integer)))
        for j, side in np.ndindex(len(work.integer), 2):
            lo, hi = node.region.lo.copy(), node.region.hi.copy()
            if work.integer[j] or not splitting.splittable(work, node.region)[j] or np.isinf(hi[j] - lo[j]):
                continue
            ends = [lo.copy(), hi.copy()]
            ends[1 - side][j] = (lo, hi)[side][j] = (
                0.75 * lo[j] + 0.25 * hi[j],
                0.25 * lo[j] + 0.75 * hi[j],
            )[side]
            multipliers = zero if node.multipliers is None else node.multipliers
            cutoff = self.ledger.cutoff
            request = Request(
                node.region.narrowed(*ends), node.pool, multipliers, self._tolerance, cutoff, hurried=True
            )
            with work.budget.phase("tightening"):
                if self.oracle(work, request).value >= cutoff:
                    self.ledger.level()
                    node.region, tightened = node.region.narrowed(lo, hi), True
        return tightened

    def _children(self, node: Node, regions: list[Region]) -> list[Node]:
        middles = [np.nan_to_num(np.clip(0.5 * (r.lo + r.hi), -1e9, 1e9)) for r in (node.region, *regions)]
        pool = node.pool.trimmed(middles, _CUTS_INHERITED, node.multipliers)
        return [replace(node, region=region, depth=node.depth + 1, pool=pool.copy()) for region in regions]


def lagrangian_tree(work: Subproblems, frontier: Frontier, modified: bool) -> None:
    Tree(work, frontier, coupled if modified else separate).run()

"""Outer approximation (Duran and Grossmann, 1986) of a convex extensive form: no spatial branching is needed.

Tangents at a local minimum prove it global. With integers, HiGHS searches them over the tangents so far, and
each of its points brings the tangents that make its integers' value exact.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.master.linear import Plan
from gossip_jax.decomposition.master.outer import OuterMaster
from gossip_jax.decomposition.whole_tree import RootStep, WholeTree
from gossip_jax.spatial.convexity import nonconvex_terms
from gossip_jax.spatial.delegation import is_mixed_integer_linear
from gossip_jax.spatial.heuristics.search import polish


@dataclass(frozen=True)
class OuterApproximation(RootStep):
    name = "outer_approximation"

    rounds: int = 100  # of Kelley's method
    finest: float = 0.01  # share of the allowed gap that two rounds must add
    cover: int = 12  # tangents across each range, before the first MILP
    spread: float = 1e-2  # of those beside a local minimum

    def suits(self, tree: WholeTree) -> bool:
        return (
            bool(tree.system.structure.terms)
            and not is_mixed_integer_linear(tree.system)
            and not nonconvex_terms(tree.system).any()
        )

    def prepare(self, tree: WholeTree) -> bool:
        search = _Search(self, tree)
        search.relax()
        if tree.system.structure.integer.any():
            search.master.cover(self.cover)
            while tree.is_open and search.solve_milp():
                tree.work.budget.check(nodes_wanted=1)
        return not tree.is_open


class _Search:
    """Also the clock of each MILP, which it stops once new tangents matter more than HiGHS's own gap."""

    def __init__(self, step: OuterApproximation, tree: WholeTree) -> None:
        self._step, self._tree, self._bounds, self._budget = step, tree, tree.work.bounds, tree.work.budget
        self.master = OuterMaster(tree.system, tree.batch.tools.kernels)
        self._values: dict[bytes, float] = {}  # of each choice of the integers
        self._waiting: list[tuple[float, np.ndarray]] = []  # their points, not yet made feasible
        self._stop, self._claimed, self._known = False, np.inf, 0  # of the MILP that is running

    @property
    def seconds_left(self) -> float:
        return self._budget.seconds_left

    def expired(self) -> bool:
        return self._stop or self._budget.expired()

    def _kelley(self, rounds: int, fixed: Interval | None = None) -> Plan:
        bounds = self._bounds
        cutoff = bounds.cutoff if fixed is None else bounds.upper
        return self.master.relaxed(
            rounds, cutoff, lambda value: self._step.finest * bounds.tolerance(value), fixed
        )

    def _polish(self, x: np.ndarray) -> None:
        tree, incumbents, before = self._tree, self._tree.batch.incumbents, self._bounds.upper
        incumbents.offer(np.zeros(1, int), x[None])
        polish(incumbents, np.zeros(1, int), x[None])
        tree.learn(-np.inf)
        if self._bounds.upper < before:
            self.master.touch(incumbents.x[0], self._step.spread)

    def relax(self) -> None:
        """A few rounds give a start for the local solver, whose tangents may spare the rest."""
        self._budget.nodes += 1
        for rounds in 3, self._step.rounds:
            plan = self._kelley(rounds)
            self._tree.learn(plan.bound)
            self._budget.check()
            if plan.points and self._tree.is_open and not self._tree.system.structure.integer.any():
                self._polish(plan.points[0])
            if not self._tree.is_open:
                return

    def _watch(self, bound: float, x: np.ndarray | None) -> None:
        if x is not None:
            self._claimed, key = (
                self.master.value(x),
                (x[self._tree.system.structure.integer].round() + 0.0).tobytes(),
            )
            if key not in self._values:
                plan = self._kelley(
                    self._step.rounds, self.master.fixing(self._tree.system.structure.integer, x)
                )
                self._values[key] = plan.bound
                self._waiting += [
                    (plan.bound, point) for point in plan.points if plan.bound < self._bounds.upper
                ]
        self._tree.watch(bound, None)
        best = min([self._bounds.upper, *(value for value, _ in self._waiting)])
        cutoff = best - self._bounds.tolerance(best) if best < np.inf else np.inf
        misled = self._claimed < cutoff and best - self._claimed > self._claimed - self._tree.node.bound
        self._stop = self._tree.node.bound >= cutoff or (misled and len(self._values) > self._known)

    def solve_milp(self) -> bool:
        """Returns whether it met any new integers."""
        incumbents, bounds = self._tree.batch.incumbents, self._bounds
        self._stop, self._claimed, self._known = False, np.inf, len(self._values)
        start = incumbents.x[0] if incumbents.value[0] < np.inf else None
        gap = 0.9 * bounds.tolerance(
            bounds.upper if bounds.upper < np.inf else np.nan_to_num(self._tree.node.bound, neginf=0.0)
        )
        with self._budget.phase("master"):
            plan = self.master.integral(self, self._watch, start=start, gap=gap)
            for point in plan.points[:1]:
                self._watch(-np.inf, point)
        self._tree.learn(
            plan.bound if plan.bound < np.inf or start is None else -np.inf
        )  # a point refutes it
        for value, point in sorted(self._waiting, key=lambda pair: pair[0]):
            if value < bounds.upper:
                self._polish(point)
        self._waiting = []
        return len(self._values) > self._known

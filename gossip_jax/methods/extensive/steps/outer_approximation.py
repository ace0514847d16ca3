"""Outer approximation (Duran and Grossmann, 1986) of a convex extensive form: no spatial branching is needed.

Tangents at a local minimum prove it global. With integers, HiGHS searches them over the tangents so far, and
each of its points brings the tangents that make its integers' value exact.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.starts import polish
from gossip_jax.lifted.convexity import nonconvex_terms
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.methods.benders.linear_master import Plan
from gossip_jax.methods.extensive.outer_relaxation import OuterMaster
from gossip_jax.methods.extensive.whole_tree import RootStep, WholeTree
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.limits import Stopped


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
                tree.work.runtime.limits.check(nodes_wanted=1)
        return not tree.is_open


class _Search:
    """Also the clock of each MILP, which it stops once new tangents matter more than HiGHS's own gap."""

    def __init__(self, step: OuterApproximation, tree: WholeTree) -> None:
        self._step, self._tree, self._bounds, self._runtime = step, tree, tree.work.bounds, tree.work.runtime
        self.master = OuterMaster(tree.system, tree.batch.tools.kernels)
        self._visited: set[bytes] = set()  # choices of the integers
        self._stop, self._claimed, self._known = False, np.inf, 0  # of the MILP that is running

    @property
    def seconds_left(self) -> float:
        return self._runtime.limits.seconds_left

    def expired(self) -> bool:
        return self._stop or self._runtime.limits.expired()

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
        self._runtime.limits.nodes += 1
        for rounds in 3, self._step.rounds:
            plan = self._kelley(rounds)
            self._tree.learn(plan.bound)
            self._runtime.limits.check()
            if plan.points and self._tree.is_open and not self._tree.system.structure.integer.any():
                self._polish(plan.points[0])
            if not self._tree.is_open:
                return

    def _watch(self, bound: float, x: np.ndarray | None) -> None:
        if x is not None:
            self._claimed = self.master.value(x)
            with suppress(Stopped):  # which must not unwind through HiGHS; the clock stops that too
                self._visit(x)
        self._tree.watch(bound, None)
        bounds, lower = self._bounds, self._tree.node.bound
        misled = self._claimed < bounds.cutoff and bounds.upper - self._claimed > self._claimed - lower
        self._stop = not self._tree.is_open or (misled and len(self._visited) > self._known)

    def _visit(self, x: np.ndarray) -> None:
        integer = self._tree.system.structure.integer
        if (key := (x[integer].round() + 0.0).tobytes()) not in self._visited:
            self._visited.add(key)
            plan = self._kelley(self._step.rounds, self.master.fixing(integer, x))
            if plan.points and plan.bound < self._bounds.upper:
                self._polish(plan.points[0])

    def solve_milp(self) -> bool:
        """Returns whether it met any new integers."""
        tree, bounds = self._tree, self._bounds
        self._stop, self._claimed, self._known = False, np.inf, len(self._visited)
        start = tree.batch.incumbents.x[0].copy() if tree.batch.incumbents.value[0] < np.inf else None
        gap = 0.9 * bounds.tolerance(
            bounds.upper if bounds.upper < np.inf else np.nan_to_num(tree.node.bound, neginf=0.0)
        )
        with self._runtime.phase("master"):
            plan = self.master.integral(self, self._watch, start=start, gap=gap)
        for point in plan.points[:1]:
            self._visit(point)
        tree.learn(
            plan.bound if plan.bound < np.inf or bounds.upper == np.inf else -np.inf
        )  # a point refutes it
        return len(self._visited) > self._known

"""Outer approximation (Duran and Grossmann, 1986) of a convex extensive form: no spatial branching is needed.

Tangents at a local minimum prove it global. With integers, HiGHS searches them over the tangents so far, and
each of its points brings the tangents that make its integers' value exact.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted.convexity import nonconvex_terms
from gossip_jax.methods.extensive.outer_relaxation import OuterRelaxation
from gossip_jax.methods.extensive.whole_tree import NearPoint, Solved, WholeRoot
from gossip_jax.methods.state import MasterAnswer
from gossip_jax.operations import Interval
from gossip_jax.runtime import Step, Stopped

_FIRST_ROUNDS = 3  # of Kelley's method, which give the local solver a start; its tangents may spare the rest
_ROUNDS = 100  # likewise, at most
_FINEST = 0.01  # share of the allowed gap that two rounds must add
_COVER = 12  # tangents across each range, so that the first MILP is not blind
_SPREAD = 1e-2  # of the tangents beside a local minimum, which bound free variables
_MILP_GAP = 0.9  # share of the allowed gap; the rest is for the tangents' error


@dataclass(frozen=True)
class OuterApproximation(Step[WholeRoot]):
    name = "outer_approximation"

    def applies(self, site: WholeRoot) -> bool:
        system = site.tree.system
        return (
            bool(system.structure.terms) and not site.tree.batch.is_milp and not nonconvex_terms(system).any()
        )

    def run(self, site: WholeRoot) -> Iterator[Solved | NearPoint]:
        search = _Search(site)
        limits = site.tree.scenarios.runtime.limits
        has_integers = site.tree.system.structure.integer.any()
        limits.take_node()
        for rounds in _FIRST_ROUNDS, _ROUNDS:
            relaxed = search.kelley(rounds, site.tree.bounds.cutoff)
            yield Solved(relaxed.bound)
            limits.check()
            if relaxed.points and search.is_open and not has_integers:
                yield from search.polish(relaxed.points[0])
            if not search.is_open:
                return
        if not has_integers:  # local solvers fail at a kink, but enough tangents make the LP's point feasible
            relaxed = search.relaxation.relaxed(_ROUNDS, np.inf, lambda value: 0.0)
            yield Solved(relaxed.bound, *relaxed.points[:1])
        else:
            search.relaxation.cover(_COVER)
            while search.is_open and search.met_new_integers:
                limits.check(nodes_wanted=1)
                yield from search.solve_milp()


class _Search:
    """The rounds so far. As each MILP's clock, it stops one when new tangents matter more than its gap."""

    def __init__(self, site: WholeRoot) -> None:
        self._site = site
        self._tree = site.tree
        self._bounds = site.tree.bounds
        self._runtime = site.tree.scenarios.runtime
        self.relaxation = OuterRelaxation(site.tree.system, site.tree.batch.tools.kernels)
        self.met_new_integers = True  # in the latest MILP
        self._visited: set[bytes] = set()  # choices of the integers
        self._claimed = np.inf  # the value that the running MILP gives its best point
        self._stop = False

    @property
    def is_open(self) -> bool:
        return self._tree.bound < self._bounds.cutoff

    @property
    def seconds_left(self) -> float:
        return self._runtime.limits.seconds_left

    def expired(self) -> bool:
        return self._stop or self._runtime.limits.expired()

    def kelley(self, rounds: int, cutoff: float, box: Interval | None = None) -> MasterAnswer:
        return self.relaxation.relaxed(
            rounds, cutoff, lambda value: _FINEST * self._bounds.tolerance(value), box
        )

    def polish(self, x: np.ndarray) -> Iterator[NearPoint]:
        before = self._bounds.upper
        yield NearPoint(x)
        if self._bounds.upper < before:
            self.relaxation.touch(self._tree.batch.incumbents.x[0], _SPREAD)

    def _visit(self, x: np.ndarray) -> Iterator[NearPoint]:
        integer = self._tree.system.structure.integer
        key = (x[integer].round() + 0.0).tobytes()
        if key in self._visited:
            return
        self._visited.add(key)
        self.met_new_integers = True
        relaxed = self.kelley(_ROUNDS, self._bounds.upper, self.relaxation.fixing(integer, x))
        if relaxed.points and relaxed.bound < self._bounds.upper:
            yield from self.polish(relaxed.points[0])

    def _watch(self, bound: float, x: np.ndarray | None) -> None:
        if x is not None:
            self._claimed = self.relaxation.value(x)
            with suppress(Stopped):  # which must not unwind through HiGHS; the clock stops that too
                for finding in self._visit(x):
                    self._site.accept(finding)
        self._site.watch(bound)
        claimed = self._claimed
        misled = claimed < self._bounds.cutoff and self._bounds.upper - claimed > claimed - self._tree.bound
        self._stop = not self.is_open or (misled and self.met_new_integers)

    def solve_milp(self) -> Iterator[Solved | NearPoint]:
        bounds = self._bounds
        incumbents = self._tree.batch.incumbents
        self._stop = self.met_new_integers = False
        self._claimed = np.inf
        start = incumbents.x[0].copy() if incumbents.value[0] < np.inf else None
        size = bounds.upper if bounds.upper < np.inf else np.nan_to_num(self._tree.bound, neginf=0.0)
        with self._runtime.phase("master"):
            found = self.relaxation.integral(
                self, self._watch, start=start, gap=_MILP_GAP * bounds.tolerance(size)
            )
        for point in found.points[:1]:
            yield from self._visit(point)
        if found.bound < np.inf or bounds.upper == np.inf:  # a point refutes a verdict of infeasibility
            yield Solved(found.bound)

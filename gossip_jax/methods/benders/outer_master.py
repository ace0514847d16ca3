"""Nonconvex outer approximation (Kesavan, Allgor, Gatzke and Barton, 2004) over the first stage's integers.

It is NGBD with another master: one MILP that holds every scenario's relaxation, in place of their cuts.
"""

from functools import partial

import numpy as np

from gossip_jax.forest import Forest
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.benders.enumeration import Enumeration, Goal
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.extensive.outer_relaxation import OuterRelaxation
from gossip_jax.methods.extensive.whole_tree import WholeTree
from gossip_jax.methods.state import Forests, Frontier, GlobalBounds, MasterAnswer, Region, Scenarios
from gossip_jax.methods.state.integer_cuts import check_expandable, no_good_rows
from gossip_jax.operations import Interval

_ROUNDS = 30  # of Kelley's method, which seldom needs more before it stalls
_FINEST = 0.02  # share of the allowed gap that two of them must add, and to which a master is solved
_COVER = 6  # tangents across each range, so that the first master is not blind


def noa(forests: Forests, frontier: Frontier) -> None:
    scenarios = forests.scenarios
    bounds = forests.bounds
    (node,) = frontier.nodes
    check_expandable("NOA", scenarios.problem, node.region)

    def primal(point: np.ndarray) -> Forest:
        """Search scenario by scenario if the integers fix the first stage, and otherwise in one tree."""
        region = node.region.fixing(scenarios.integer, point)
        if np.all(region.lo >= region.hi):
            return forests.fixed(region, region.lo)
        return WholeTree(forests, region, search.visited[tuple(point.tolist())]).forest

    master = OuterMaster(scenarios, bounds, node.region)
    prove = partial(frontier.raise_bound, node)
    goal = Goal(lambda: bounds.cutoff, bounds.tolerance, prove, primal)
    search = Enumeration(scenarios, master, goal, frontier.visited)
    search.raise_unvisited(max(node.bound, master.relaxed()))
    for _ in ngbd(search):
        pass
    if search.unvisited < bounds.cutoff:  # the master was unbounded, or HiGHS failed
        WholeTree(forests, node.region, node.bound, prove).search()
    frontier.replace(node, [])


class OuterMaster:
    points_left = np.inf

    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds, region: Region) -> None:
        system, _ = extensive_form(list(scenarios.systems(region)), scenarios.probabilities)
        self._runtime = scenarios.runtime
        self._bounds = bounds
        self._first = system.first
        self._integer = self._padded(scenarios.integer, system.structure.columns)
        self._excluded: list[np.ndarray] = []
        self._relaxation = OuterRelaxation(system, scenarios.kernels(system))
        self._relaxation.cover(_COVER)

    @staticmethod
    def _padded(point: np.ndarray, columns: int) -> np.ndarray:
        return np.pad(point, (0, columns - len(point)))

    def _finest(self, value: float) -> float:
        return _FINEST * self._bounds.tolerance(value)

    def relaxed(self, box: Interval | None = None) -> float:
        return self._relaxation.relaxed(_ROUNDS, self._bounds.cutoff, self._finest, box).bound

    def propose(self, cutoff: float, gap: float) -> MasterAnswer:
        lo, hi = self._relaxation.box
        if np.all((lo >= hi)[self._integer]):  # there is only one point
            return MasterAnswer(np.inf, []) if self._excluded else MasterAnswer(-np.inf, [lo[: self._first]])
        self._runtime.limits.check(nodes_wanted=1)
        cuts = no_good_rows(self._excluded, lo, hi, self._integer, len(lo))
        gap = self._finest(np.nan_to_num(self._bounds.lower, neginf=0.0))
        found = self._relaxation.integral(self._runtime.limits, cuts=cuts, gap=gap, cutoff=self._bounds.upper)
        return MasterAnswer(found.bound, [x[: self._first].round() for x in found.points])

    def value(self, point: np.ndarray) -> float:
        return -np.inf  # no bound at a point is cheaper than a visit

    def visit(self, point: np.ndarray) -> float:
        with self._runtime.phase("master"):
            return self.relaxed(
                self._relaxation.fixing(self._integer, self._padded(point, len(self._integer)))
            )

    def exclude(self, point: np.ndarray) -> None:
        self._excluded.append(self._padded(point, len(self._integer)))

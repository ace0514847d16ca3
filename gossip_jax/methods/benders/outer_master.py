"""NOA's subproblems, and what it knows of each choice of the first stage's integers."""

from functools import partial

import numpy as np

from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.extensive.outer_relaxation import Extension, OuterMaster
from gossip_jax.methods.extensive.whole_tree import WholeTree
from gossip_jax.methods.state.first_stage import check_expandable, no_good_rows
from gossip_jax.methods.state.frontier import Frontier, Node
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.counters import Work

_ROUNDS = 30  # of Kelley's method
_FINEST = 0.02  # share of the allowed gap that two of them must add, and to which a master is solved
_COVER = 6  # tangents across each range, before the first master


class OuterEnumeration:
    def __init__(self, work: Subproblems, frontier: Frontier) -> None:
        self._work, self._frontier, self._node = work, frontier, frontier.nodes[0]
        check_expandable("NOA", work.problem, self._node.region.lo, self._node.region.hi)
        system, _ = extensive_form(work.systems(self._node.region), work.probabilities)
        self._master = OuterMaster(system, work.tools(system.structure).kernels)
        self._master.cover(_COVER)
        self._integer = np.append(work.integer, np.zeros(system.structure.columns - system.first, bool))
        self._visited: dict[tuple[float, ...], Node] = {}
        self._unvisited = -np.inf
        self._raise_unvisited(self._relaxed(self._master.box))

    def _key(self, point: np.ndarray) -> tuple[float, ...]:
        return tuple(np.where(self._integer, point.round(), 0.0).tolist())

    def _report(self) -> None:
        self._frontier.raise_bound(
            self._node, min([self._unvisited, *(n.bound for n in self._visited.values())])
        )

    def _raise_unvisited(self, bound: float) -> None:
        self._unvisited = max(self._unvisited, bound)
        self._report()

    def _relaxed(self, box: Interval) -> float:
        bounds = self._work.bounds
        return self._master.relaxed(
            _ROUNDS, bounds.cutoff, lambda v: _FINEST * bounds.tolerance(v), box
        ).bound

    def solve_master(self) -> np.ndarray | None:
        """The point to visit next; none when the rest lie above the cutoff, or HiGHS finds none."""
        bounds, runtime, (lo, hi) = self._work.bounds, self._work.runtime, self._master.box
        if np.all((lo >= hi)[self._integer]):  # there is only one
            if self._visited:
                self._raise_unvisited(np.inf)
            return None if self._visited else np.where(self._integer, lo, 0.0)
        if self._unvisited >= bounds.cutoff:
            return None
        runtime.limits.check(nodes_wanted=1)
        cuts = no_good_rows([np.array(key) for key in self._visited], lo, hi, self._integer, len(lo))
        bits = np.ones(cuts.matrix.shape[1] - len(lo))
        gap = _FINEST * bounds.tolerance(np.nan_to_num(self._unvisited, neginf=0.0))
        with runtime.phase("master"):
            plan = self._master.integral(
                runtime.limits, extra=Extension(cuts, 0 * bits, bits, bits > 0), gap=gap, cutoff=bounds.upper
            )
        self._raise_unvisited(plan.bound)
        fresh = (point for point in plan.points if self._key(point) not in self._visited)
        return next(fresh, None) if self._unvisited < bounds.cutoff else None

    def visit(self, point: np.ndarray) -> None:
        box, first = self._master.fixing(self._integer, point), len(self._work.integer)
        self._work.runtime.counters.add(Work.FIRST_STAGE_POINT)
        with self._work.runtime.phase("master"):
            bound = max(self._relaxed(box), self._unvisited)
        self._visited[self._key(point)] = Node(
            self._node.region.narrowed(box.lo[:first], box.hi[:first]), bound
        )

    def solve_primal(self, point: np.ndarray) -> None:
        """Scenario by scenario if the first stage is then fixed, and otherwise in one tree."""
        work, node = self._work, self._visited[self._key(point)]

        def prove(bound: float) -> None:
            node.bound = max(node.bound, bound)
            self._report()

        if node.bound >= work.bounds.cutoff:
            return
        work.runtime.counters.add(Work.PRIMAL_PROBLEM)
        with work.runtime.phase("primal problems"):
            if np.all(node.region.lo >= node.region.hi):
                forest = work.fixed(node.region, node.region.lo)
                forest.on_step.append(lambda totals: prove(totals.lower))
                forest.grow(work.bounds.tolerance, work.bounds.cutoff)
            else:
                WholeTree(work, node, prove).search()

    def finish(self) -> None:
        """If the master was unbounded or HiGHS failed, the points that it left are searched as one tree."""
        if self._unvisited < self._work.bounds.cutoff:
            WholeTree(self._work, self._node, partial(self._frontier.raise_bound, self._node)).search()
        self._frontier.replace(self._node, [])

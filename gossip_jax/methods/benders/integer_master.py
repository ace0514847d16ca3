"""The master with its integers: by inspection if its points are listed, and otherwise by HiGHS."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.methods.benders.linear_master import VIOLATED, Master, Plan
from gossip_jax.methods.benders.listed_master import EnumeratedMaster
from gossip_jax.methods.state.cuts import Cuts, Pool
from gossip_jax.methods.state.first_stage import FirstStage, no_good_rows
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.solvers.highs import LinearRows, solve_mip, stacked

CLUSTERS = 8  # the most that a MILP takes; with more, it gets cuts summed over all of them
_SUMMED_CUTS = 40
_CANDIDATES = 4  # taken from a list at once
_NODES = 300  # of HiGHS's, unless the caller needs a verdict
# Masters are small and many: these cost more than they save.
_SWITCHED_OFF: dict[str, Any] = dict.fromkeys(
    [
        *(f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")),
        "mip_allow_restart",
        "mip_detect_symmetry",
    ],
    False,
)


class IntegerMaster(Master):
    def __init__(
        self,
        first: FirstStage,
        box: Interval,
        pool: Pool,
        clusters: int,
        runtime: Runtime,
        upper: float = np.inf,
        points: np.ndarray | None = None,
    ) -> None:
        """`points` lists every feasible first stage, if they are few."""
        self._excluded: list[np.ndarray] = []
        self._points: list[np.ndarray] = []  # where cuts were taken
        self._listed = (
            None if points is None else EnumeratedMaster(points, min(clusters, len(first.probabilities)))
        )
        super().__init__(first, box, pool, clusters, runtime, upper)

    @property
    def points_left(self) -> float:
        """How many integer points are still in play; inf if they are not listed."""
        return len(self._listed.points) if self._listed else np.inf

    def _add_cuts(self, cuts: Cuts, point: np.ndarray | None) -> None:
        super()._add_cuts(cuts, point)
        self._points += [] if point is None else [point]
        if self._listed:
            self._listed.add_cuts(*cuts)

    def _add_feasibility(self, feasibility: Cuts) -> None:
        super()._add_feasibility(feasibility)
        if self._listed:
            self._listed.add_feasibility(*feasibility)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        super().narrow(lo, hi)
        if self._listed:
            self._listed.keep(np.all((lo <= self._listed.points) & (self._listed.points <= hi), axis=1))

    def exclude(self, point: np.ndarray) -> None:
        """Rule out the integers of `point`."""
        self._excluded.append(point)
        if self._listed:
            self._listed.keep(np.any((self._listed.points != point)[:, self._first.integer], axis=1))

    @property
    def unscreened(self) -> bool:
        return self._listed is not None and self._listed.unscreened

    def screen(self, count: int, bounds_at: Callable[[np.ndarray], np.ndarray]) -> float:
        """See `EnumeratedMaster.screen`."""
        assert self._listed is not None
        return self._listed.screen(count, lambda points: bounds_at(points) / self._unit)

    def integral(self, cutoff: float, gap: float, insist: bool = False) -> Plan:
        """Solve to within `gap`, as far as a short search can; the points are those found under `cutoff`.

        If `insist`, the search goes on until it has such a point or has shown that there is none.
        """
        if not self._first.integer.any():
            return self.relaxed()
        if self._listed:
            bound, points = self._listed.lowest(_CANDIDATES, cutoff / self._unit + VIOLATED)
            return Plan(bound * self._unit, points)
        plan = self._by_highs(cutoff, gap, _NODES)
        best = min([cutoff, *map(self.value, plan.points)])
        if insist and plan.bound < cutoff == best:
            return self._by_highs(cutoff, 0.0, 2**31 - 1)
        return plan

    def _by_highs(self, cutoff: float, gap: float, nodes: int) -> Plan:
        integer, (cost, complete) = self._first.integer, self._objective()
        rows = self._summed_rows() if complete and self._k > CLUSTERS else stacked([self._lp.rows])
        extra = no_good_rows(self._excluded, self.lo, self.hi, integer, len(cost))
        bits, (lo, hi) = extra.matrix.shape[1] - len(cost), self._padded(self.lo, self.hi)
        rows.matrix.resize(len(rows.lo), len(cost) + bits)
        self._runtime.counters.add(Work.MASTER_MILP)
        answer = solve_mip(
            stacked([rows, extra]),
            np.append(lo, np.zeros(bits)),
            np.append(hi, np.ones(bits)),
            np.append(cost, np.zeros(bits)),
            np.concatenate([integer, np.zeros(self._k, bool), np.ones(bits, bool)]),
            self._runtime.limits,
            objective_bound=cutoff / self._unit + VIOLATED if complete else np.inf,
            mip_abs_gap=min(gap / self._unit, 1e9),
            mip_rel_gap=0.0,
            mip_max_nodes=nodes,
            **_SWITCHED_OFF,
        )
        points = [
            np.where(integer, x[: self._n].round(), x[: self._n]).clip(self.lo, self.hi)
            for x in answer.points
        ]
        bound = answer.bound * self._unit if complete or answer.bound == np.inf else -np.inf
        return self._runtime.comm.leader(Plan(bound, points))

    def _summed_rows(self) -> LinearRows:
        """The cuts that are highest at each recent point, summed, and the sum that gives the LP its bound."""
        weights = []
        for point in [*self._points[-_SUMMED_CUTS:], *self.relaxed().points, np.clip(0.0, self.lo, self.hi)]:
            order = np.lexsort((-self._cuts.at(point), self._owner))
            highest = order[np.unique(self._owner[order], return_index=True)[1]]
            weights.append(np.bincount(highest, minlength=len(order)))
        if len(self._duals) and np.all((total := self._shares().sum(axis=1)) > 0.5):
            weights.append((1 / total) @ self._shares())
        table, rows = np.array(weights, float), self._lp.rows
        matrix = scipy.sparse.csr_array(
            np.hstack([-table @ self._cuts.slope, np.ones((len(table), self._k))])
        )
        constant = table @ (self._cuts.constant - self._cuts.rounding(self.lo, self.hi))
        others = np.setdiff1d(np.arange(len(rows.lo)), self._row)
        kept = LinearRows(rows.matrix[others], rows.lo[others], rows.hi[others])
        return stacked([kept, LinearRows(matrix, constant, np.full(len(table), np.inf))])

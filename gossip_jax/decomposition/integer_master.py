"""The master with its integers: by inspection of a catalogue if there is one, and otherwise by HiGHS."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.decomposition.catalogue import Catalogue, feasible_points
from gossip_jax.decomposition.cuts import Cuts, Pool
from gossip_jax.decomposition.first_stage import first_stage_rows, no_good_rows
from gossip_jax.decomposition.master import VIOLATED, Master, Plan
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.solvers.highs_models import LinearRows, solve_mip, stacked

CLUSTERS = 8  # the most that a MILP takes; with more, it gets cuts summed over all of them
_SUMMED_CUTS = 40
_CANDIDATES = 4  # taken from a catalogue at once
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
    def __init__(self, work: Subproblems, region: Region, pool: Pool, clusters: int, listed: bool) -> None:
        """`listed` asks for a catalogue of the integer points, if they are few."""
        self._excluded: list[np.ndarray] = []
        self._points: list[np.ndarray] = []  # where cuts were taken
        self._catalogue: Catalogue | None = None
        if listed and np.all(work.integer | (region.lo >= region.hi)):
            with work.budget.phase("master"):
                points = feasible_points(first_stage_rows(work), region.lo, region.hi)
            if points is not None:
                self._catalogue = Catalogue(points, min(clusters, work.problem.scenarios))
        super().__init__(work, region, pool, clusters)

    @property
    def points_left(self) -> float:
        """How many integer points are still in play; inf if they are not listed."""
        return len(self._catalogue.points) if self._catalogue else np.inf

    def _add_cuts(self, cuts: Cuts, point: np.ndarray | None) -> None:
        super()._add_cuts(cuts, point)
        self._points += [] if point is None else [point]
        if self._catalogue:
            self._catalogue.add_cuts(*cuts)

    def _add_fences(self, fences: Cuts) -> None:
        super()._add_fences(fences)
        if self._catalogue:
            self._catalogue.add_fences(*fences)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        super().narrow(lo, hi)
        if self._catalogue:
            self._catalogue.keep(
                np.all((lo <= self._catalogue.points) & (self._catalogue.points <= hi), axis=1)
            )

    def exclude(self, point: np.ndarray) -> None:
        """Rule out the integers of `point`."""
        self._excluded.append(point)
        if self._catalogue:
            self._catalogue.keep(np.any((self._catalogue.points != point)[:, self._work.integer], axis=1))

    def sieve(self, count: int, bounds_at: Callable[[np.ndarray], np.ndarray]) -> float | None:
        """See `Catalogue.sieve`."""
        if self._catalogue is None:
            return None
        return self._catalogue.sieve(count, lambda points: bounds_at(points) / self._unit)

    def integral(self, cutoff: float, gap: float, insist: bool = False) -> Plan:
        """Solve to within `gap`, as far as a short search can; the points are those found under `cutoff`.

        If `insist`, the search goes on until it has such a point or has shown that there is none.
        """
        if not self._work.integer.any():
            return self.relaxed()
        if self._catalogue:
            bound, points = self._catalogue.lowest(_CANDIDATES, cutoff / self._unit + VIOLATED)
            return Plan(bound * self._unit, points)
        plan = self._by_highs(cutoff, gap, _NODES)
        best = min([cutoff, *map(self.value, plan.points)])
        if insist and plan.bound < cutoff == best:
            return self._by_highs(cutoff, 0.0, 2**31 - 1)
        return plan

    def _by_highs(self, cutoff: float, gap: float, nodes: int) -> Plan:
        work, integer, (cost, complete) = self._work, self._work.integer, self._objective()
        rows = self._summed_rows() if complete and self._k > CLUSTERS else stacked([self._lp.rows])
        extra = no_good_rows(self._excluded, self.lo, self.hi, integer, len(cost))
        bits, (lo, hi) = extra.matrix.shape[1] - len(cost), self._padded(self.lo, self.hi)
        rows.matrix.resize(len(rows.lo), len(cost) + bits)
        work.budget.counts["master MILPs"] += 1
        answer = solve_mip(
            stacked([rows, extra]),
            np.append(lo, np.zeros(bits)),
            np.append(hi, np.ones(bits)),
            np.append(cost, np.zeros(bits)),
            np.concatenate([integer, np.zeros(self._k, bool), np.ones(bits, bool)]),
            work.budget,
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
        return work.budget.comm.leader(Plan(bound, points))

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

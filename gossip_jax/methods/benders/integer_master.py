"""The master with its integers: by inspection if its points are listed, and otherwise by HiGHS."""

from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.forest import MOST_MIP_NODES
from gossip_jax.methods.benders.linear_master import VIOLATED, LinearMaster
from gossip_jax.methods.benders.listed_master import ListedMaster
from gossip_jax.methods.state import Cuts, FirstStage, MasterAnswer, Pool
from gossip_jax.methods.state.integer_cuts import no_good_rows, with_digits
from gossip_jax.operations import Interval
from gossip_jax.runtime import Runtime, Work
from gossip_jax.solvers.highs import LinearRows, solve_mip, stacked

CLUSTERS = 8  # the most that a MILP takes; with more, it gets cuts summed over all of them
_SUMMED_CUTS = 40  # from the latest points, which are the likeliest to bind
_CANDIDATES = 4  # taken from a list at once
_NODES = 300  # of HiGHS's, unless the caller needs a verdict
_WIDEST_GAP = 1e9  # that HiGHS accepts as finite
# Masters are small and many: these cost more than they save.
_SWITCHED_OFF: dict[str, Any] = {
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}


class IntegerMaster(LinearMaster):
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
        """Take every feasible first stage as `points`, if they are few."""
        self._excluded: list[np.ndarray] = []
        self._cut_at: list[np.ndarray] = []
        self._listed = (
            None if points is None else ListedMaster(points, min(clusters, len(first.probabilities)))
        )
        super().__init__(first, box, pool, clusters, runtime, upper)

    @property
    def points_left(self) -> float:
        return len(self._listed.points) if self._listed else np.inf

    def _add_cuts(self, cuts: Cuts, point: np.ndarray | None) -> None:
        super()._add_cuts(cuts, point)
        if point is not None:
            self._cut_at.append(point)
        if self._listed:
            self._listed.add_cuts(cuts)

    def _add_feasibility(self, feasibility: Cuts) -> None:
        super()._add_feasibility(feasibility)
        if self._listed:
            self._listed.add_feasibility(feasibility)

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
    def lowest_is_unbounded(self) -> bool:
        """Say whether the lowest listed point has no bound of its own."""
        listed = self._listed
        return bool(listed and len(listed.points) and np.isnan(listed.own[listed.values().argmin()]))

    def lowest_unbounded(self, count: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the places of the lowest listed points without a bound, the points, and their top value."""
        assert self._listed is not None
        values = self._listed.values()
        places = np.flatnonzero(np.isnan(self._listed.own))
        places = places[np.argsort(values[places], kind="stable")[:count]]
        return places, self._listed.points[places], values[places[-1]] * self._unit

    def bound_listed(self, places: np.ndarray, bounds: np.ndarray) -> None:
        assert self._listed is not None
        self._listed.own[places] = bounds / self._unit

    def integral(self, cutoff: float, gap: float, insist: bool = False) -> MasterAnswer:
        """Solve to within `gap`, as far as a short search can; the points are those found under `cutoff`.

        If `insist`, the search goes on until it has such a point or has shown that there is none.
        """
        if not self._first.integer.any():
            return self.relaxed()
        if self._listed:
            bound, points = self._listed.lowest(_CANDIDATES, cutoff / self._unit + VIOLATED)
            return MasterAnswer(bound * self._unit, points)
        found = self._by_highs(cutoff, gap, _NODES)
        if insist and found.bound < cutoff and not any(self.value(point) < cutoff for point in found.points):
            return self._by_highs(cutoff, 0.0, MOST_MIP_NODES)
        return found

    def _by_highs(self, cutoff: float, gap: float, nodes: int) -> MasterAnswer:
        integer = self._first.integer
        cost, complete = self._objective()
        rows = self._summed_rows() if complete and self._clusters > CLUSTERS else self._lp.rows
        cuts = no_good_rows(self._excluded, self.lo, self.hi, integer, len(cost))
        self._runtime.counters.add(Work.MASTER_MILP)
        answer = solve_mip(
            *with_digits(
                rows, *self._padded(self.lo, self.hi), cost, np.pad(integer, (0, self._clusters)), cuts
            ),
            self._runtime.limits,
            objective_bound=cutoff / self._unit + VIOLATED if complete else np.inf,
            mip_abs_gap=min(gap / self._unit, _WIDEST_GAP),
            mip_rel_gap=0.0,
            mip_max_nodes=nodes,
            **_SWITCHED_OFF,
        )
        points = [x[: len(integer)] for x in answer.points]
        points = [np.where(integer, x.round(), x).clip(self.lo, self.hi) for x in points]
        bound = answer.bound * self._unit if complete or answer.bound == np.inf else -np.inf
        return self._runtime.comm.leader(MasterAnswer(bound, points))

    def _summed_rows(self) -> LinearRows:
        """Sum the cuts that are highest at each recent point, and those that give the LP its bound."""
        weights = []
        for point in [*self._cut_at[-_SUMMED_CUTS:], *self.relaxed().points, np.clip(0.0, self.lo, self.hi)]:
            order = np.lexsort((-self._cuts.at(point), self._owner))
            highest = order[np.unique(self._owner[order], return_index=True)[1]]
            weights.append(np.bincount(highest, minlength=len(order)))
        if len(self._duals):
            total = self._shares().sum(axis=1)  # each is 1 but for rounding, if the duals are any good
            if np.all(total > 0.5):
                weights.append((1 / total) @ self._shares())
        table = np.array(weights, float)
        matrix = np.hstack([-table @ self._cuts.slope, np.ones((len(table), self._clusters))])
        constant = table @ (self._cuts.constant - self._cuts.rounding(self.lo, self.hi))
        rows = self._lp.rows
        others = np.setdiff1d(np.arange(len(rows.lo)), self._row)
        kept = LinearRows(rows.matrix[others], rows.lo[others], rows.hi[others])
        return stacked(
            [kept, LinearRows(scipy.sparse.csr_array(matrix), constant, np.full(len(table), np.inf))]
        )

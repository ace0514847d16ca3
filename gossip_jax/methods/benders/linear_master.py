"""The master problem: the first stage, and one value for each cluster of scenarios, held up by cuts.

Its size depends on the number of clusters and never on the number of scenarios. Every rank has a copy, to
which it adds its own scenarios' part of each cut.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.methods.state.cuts import Cuts, Pool, joined_cuts
from gossip_jax.methods.state.first_stage import FirstStage
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.solvers.highs import GrowingLp, LinearRows, sparse
from gossip_jax.tolerances import INTEGRALITY

_SCALED_OBJECTIVE = 1e3  # about the size of the objective as HiGHS sees it
VIOLATED = 1e-7  # scaled amount by which a cut must improve on the master to be added
_FEASIBILITY_CUTS = 12
_COMPARED = 500  # of the deepest, among which those are chosen
_LEVEL_ROW = 0


class Plan(NamedTuple):
    bound: float  # +inf if nothing is left, -inf if the solve showed nothing
    points: list[np.ndarray]  # best first


class Master:
    def __init__(
        self,
        first: FirstStage,
        box: Interval,
        pool: Pool,
        clusters: int,
        runtime: Runtime,
        upper: float = np.inf,
    ) -> None:
        """The pool must hold a round of cuts. `upper`, the incumbent's cost, only sets the scale."""
        self._first, self._runtime, self.pool, (self.lo, self.hi) = first, runtime, pool, box
        p, self._n = first.probabilities, len(box.lo)
        self._k = min(clusters, len(p))
        self._cluster = first.places * self._k // len(p)
        self._unit = self._typical_cost(upper) / _SCALED_OBJECTIVE
        self._cost = np.concatenate([np.zeros(self._n), np.ones(self._k)])
        self._program = GrowingLp(*self._padded(self.lo, self.hi), runtime.limits)
        self._waiting: list[tuple[np.ndarray, ...]] = []  # dense rows and their sides, until the LP is needed
        self._lp.add(
            LinearRows(scipy.sparse.csr_array(self._cost[None]), np.array([-np.inf]), np.array([np.inf]))
        )
        matrix = scipy.sparse.csr_array(first.rows.matrix, copy=True)
        matrix.resize(len(first.rows.lo), self._n + self._k)
        self._lp.add(first.rows._replace(matrix=matrix))
        self._cuts = Cuts(np.zeros(0), np.zeros((0, self._n)))  # scaled, with their clusters and rows
        self._owner, self._row = np.zeros(0, int), np.zeros(0, int)
        self._feasibility_rows: list[np.ndarray] = []
        self._duals = np.zeros(0)
        self._reach = 1.0  # of the artificial box that stands in for an unbounded one
        for cuts in pool.rounds:
            self._add_cuts(self._clustered(cuts), None)
        for feasibility in pool.feasibility:
            self._add_feasibility(feasibility)

    def _typical_cost(self, upper: float) -> float:
        known = abs(upper) if upper < np.inf else 0.0
        middle, cuts = np.clip(0.0, self.lo, self.hi), self.pool.rounds[-1]
        width = np.where(np.isfinite(self.hi - self.lo), self.hi - self.lo, 1.0)
        size = np.abs(np.nan_to_num(cuts.at(middle), neginf=0.0)) + 1e-2 * np.abs(cuts.slope) @ width
        return max(known, float(self._runtime.comm.sum(self._first.share.probabilities @ size))) or 1.0

    def _padded(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate([lo, np.full(self._k, -np.inf)]), np.concatenate([hi, np.full(self._k, np.inf)])

    @property
    def _lp(self) -> GrowingLp:
        if self._waiting:
            (table, lo, hi), self._waiting = map(np.concatenate, zip(*self._waiting, strict=True)), []
            if not self._program.add(LinearRows(sparse(table), lo, hi)):  # free ones keep their numbers
                self._program.add(
                    LinearRows(sparse(np.zeros(table.shape)), *np.outer([-np.inf, np.inf], np.ones(len(lo))))
                )
        return self._program

    def _add_rows(self, table: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Returns their numbers."""
        first = self._program.height + sum(len(rows[0]) for rows in self._waiting)
        self._waiting.append((table, lo, hi))
        return np.arange(first, first + len(table))

    def learn(self, cuts: Cuts, point: np.ndarray | None = None) -> None:
        """Add a held round to the pool and the master; with a `point`, only what improves it there."""
        self.pool.add(cuts, self._first.share)
        self._add_cuts(self._clustered(cuts if point is None else self.pool.best_at(point)), point)

    def learn_feasibility(self, feasibility: Cuts, owners: np.ndarray, point: np.ndarray) -> None:
        """Add the few that cut deepest at `point`, of those that point different ways."""
        if not len(owners):
            return
        size = np.abs(feasibility.slope).max(axis=1, initial=0) + 1e-6 * np.abs(feasibility.constant) + 1e-300
        feasibility = Cuts(
            (feasibility.constant - feasibility.rounding(self.lo, self.hi)) / size,
            feasibility.slope / size[:, None],
        )
        order = np.argsort(-feasibility.at(point), kind="stable")
        ways: dict[bytes, int] = {}
        order = order[np.isfinite(feasibility.constant[order])][:_COMPARED]
        for k, way in zip(order.tolist(), feasibility.slope[order].round(2) + 0.0, strict=True):
            ways.setdefault(way.tobytes(), k)
        order = np.array(list(ways.values())[:_FEASIBILITY_CUTS], int)
        self.pool.owners[len(self.pool.feasibility)] = owners[order]
        self.pool.feasibility.append(feasibility.take(order))
        self._add_feasibility(self.pool.feasibility[-1])

    def _add_feasibility(self, feasibility: Cuts) -> None:
        count = len(feasibility.constant)
        table = np.hstack([feasibility.slope, np.zeros((count, self._k))])
        self._feasibility_rows.append(self._add_rows(table, np.full(count, -np.inf), -feasibility.constant))

    def _clustered(self, cuts: Cuts) -> Cuts:
        first, box = self._first, Interval(self.lo, self.hi)
        own = cuts.summed(first.share.probabilities, self._cluster, self._k, box, len(first.probabilities))
        table = self._runtime.comm.sum(np.column_stack(own)) / self._unit
        return Cuts(table[:, 0], table[:, 1:])

    def _add_cuts(self, cuts: Cuts, point: np.ndarray | None) -> None:
        """`cuts` holds one for each cluster."""
        known = -np.inf if point is None else self._highest(self._cuts.at(point))
        useful = np.flatnonzero(cuts.at(np.zeros(self._n) if point is None else point) > known + VIOLATED)
        cuts = cuts.take(useful)
        table = np.hstack([-cuts.slope, np.arange(self._k) == useful[:, None]])
        self._row = np.append(self._row, self._add_rows(table, cuts.constant, np.full(len(useful), np.inf)))
        self._cuts, self._owner = joined_cuts([self._cuts, cuts]), np.append(self._owner, useful)

    def _highest(self, heights: np.ndarray) -> np.ndarray:
        highest = np.full(self._k, -np.inf)
        np.maximum.at(highest, self._owner, heights)
        return highest

    def value(self, point: np.ndarray) -> float:
        return float(self._highest(self._cuts.at(point)).sum() * self._unit)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        self.lo, self.hi = lo, hi
        self._lp.narrow(*self._padded(lo, hi))

    def _minimise(self, cost: np.ndarray) -> Plan:
        """A cluster's value need never exceed its highest cut, which gives the proof its finite box."""
        negated = Cuts(-self._cuts.constant, -self._cuts.slope)
        least, most = (
            self._highest(self._cuts.over(self.lo, self.hi)),
            self._highest(-negated.over(self.lo, self.hi)),
        )
        box = (
            np.concatenate([self.lo, least]),
            np.concatenate([self.hi, np.where(most > -np.inf, most, np.inf)]),
        )
        self._runtime.counters.add(Work.MASTER_LP)
        answer = self._lp.minimise(cost, *box)
        self._duals = np.zeros(0) if answer.duals is None else answer.duals
        return Plan(answer.bound, [np.clip(x[: self._n], self.lo, self.hi) for x in answer.points])

    def _objective(self) -> tuple[np.ndarray, bool]:
        """The cost, leaving out the clusters that have no cut yet, and whether none is left out."""
        held = np.bincount(self._owner, minlength=self._k) > 0
        return np.concatenate([np.zeros(self._n), held]), bool(held.all())

    def relaxed(self) -> Plan:
        """Solve without integrality."""
        cost, complete = self._objective()
        plan = self._minimise(cost)
        if plan.bound < np.inf and not plan.points and np.isinf(self.hi - self.lo).any():
            self._reach, near = min(10 * self._reach, 1e9), np.clip(0.0, self.lo, self.hi)
            self._lp.narrow(
                *self._padded(np.fmax(self.lo, near - self._reach), np.fmin(self.hi, near + self._reach))
            )
            plan = Plan(-np.inf, self._minimise(cost).points)
            self.narrow(self.lo, self.hi)
        bound = plan.bound * self._unit if complete or plan.bound == np.inf else -np.inf
        return self._runtime.comm.leader(Plan(bound, plan.points))

    def _shares(self) -> scipy.sparse.csr_array:
        """(clusters, cuts): the last LP's duals."""
        duals = np.maximum(self._duals[self._row], 0)
        return scipy.sparse.csr_array((duals, (self._owner, np.arange(len(duals)))), (self._k, len(duals)))

    def extreme(self, direction: np.ndarray, level: float) -> Plan:
        """Minimise `direction @ z` over the points whose value is at most `level`."""
        self._lp.limit_row(_LEVEL_ROW, level / self._unit + VIOLATED)
        plan = self._minimise(np.concatenate([direction, np.zeros(self._k)]))
        self._lp.limit_row(_LEVEL_ROW, np.inf)
        return self._runtime.comm.leader(plan)

    def ranges(self, level: float) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The box around the points whose value is at most `level`, and such points on its new sides."""
        ends, points = np.stack([self.lo, -self.hi]), []
        attained = np.tile(self.lo >= self.hi, (2, 1))
        for j, side in np.ndindex(self._n, 2):
            if attained[side, j]:
                continue
            self._runtime.limits.check()
            plan = self.extreme((1 - 2 * side) * np.eye(1, self._n, j)[0], level)
            if plan.bound == np.inf:
                return np.ones(self._n), np.zeros(self._n), []
            found = np.ceil(plan.bound - INTEGRALITY) if self._first.integer[j] else plan.bound
            ends[side, j] = max(ends[side, j], found)
            for point in plan.points:
                attained |= np.stack([point, -point]) <= ends + 1e-9
                points.append(point)
        return ends[0], -ends[1], points

    def multipliers(self, point: np.ndarray) -> np.ndarray | None:
        """Multipliers whose Lagrangian bound matches that of the LP just solved, with optimum `point`."""
        comm, share, p = self._runtime.comm, self._first.share, self._first.probabilities
        if comm.any(len(self._duals) != self._lp.height):
            return None
        cuts, weights = (
            self.pool.best_at(point),
            comm.sum(np.bincount(self._cluster, share.probabilities, self._k)),
        )
        correction = (
            comm.leader(self._shares() @ self._cuts.slope) - self._clustered(cuts).slope
        ) * self._unit
        correction = np.nan_to_num(correction / weights[:, None], posinf=0.0, neginf=0.0)
        slope = share.gathered(cuts.slope + correction[self._cluster])
        # A binding feasibility cut is a price on its own scenario's copy.
        for place, owners in self.pool.owners.items():
            if len(rows := self._feasibility_rows[place]):
                price = np.where(p[owners] > 0, -self._duals[rows] * self._unit / p[owners], 0.0)
                np.add.at(slope, owners, price[:, None] * self.pool.feasibility[place].slope)
        return self._runtime.comm.leader(p @ slope / p.sum() - slope)

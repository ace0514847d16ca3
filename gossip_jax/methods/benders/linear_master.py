"""The master problem: the first stage, and one value for each cluster of scenarios, held up by cuts.

Its size depends on the number of clusters and never on the number of scenarios. Every rank has a copy, to
which it adds its own scenarios' part of each cut.
"""

import numpy as np
import scipy.sparse

from gossip_jax.lifted import joined
from gossip_jax.methods.state import Cuts, FirstStage, MasterAnswer, Pool, StandInBox
from gossip_jax.operations import Interval
from gossip_jax.operations.rounding import TINY
from gossip_jax.runtime import Runtime, Work
from gossip_jax.solvers.highs import GrowingLp, LinearRows, sparse
from gossip_jax.tolerances import INTEGRALITY

_SCALED_OBJECTIVE = 1e3  # about the size of the objective as HiGHS sees it
VIOLATED = 1e-7  # scaled amount by which a cut must improve on the master to be added
_FEASIBILITY_CUTS = 12  # from one round; the others mostly say the same
_COMPARED = 500  # of the deepest, among which those are chosen
_LEVEL_ROW = 0  # the row that holds the objective under a level
_SLOPES_COUNT = 1e-2  # share of a cut's rise across the box that counts towards its size
_CONSTANT_COUNTS = 1e-6  # likewise of a feasibility cut's constant
_LONG_IDLE = 20  # LPs without a multiplier, after which a cut is seldom needed again
_MANY_IDLE = 300  # such cuts; fewer cost less than dropping them
_ATTAINED = 1e-9  # distance within which a point lies on a side


def deepest(feasibility: Cuts, point: np.ndarray, box: Interval) -> tuple[Cuts, np.ndarray]:
    """Scale the few cuts that cut deepest at `point` in different ways. Also return their places."""
    size = (
        np.abs(feasibility.slope).max(axis=1, initial=0)
        + _CONSTANT_COUNTS * np.abs(feasibility.constant)
        + TINY
    )
    cuts = Cuts((feasibility.constant - feasibility.rounding(*box)) / size, feasibility.slope / size[:, None])
    order = np.argsort(-cuts.at(point), kind="stable")
    order = order[np.isfinite(cuts.constant[order])][:_COMPARED]
    ways: dict[bytes, int] = {}
    for k, way in zip(order.tolist(), cuts.slope[order].round(2) + 0.0, strict=True):
        ways.setdefault(way.tobytes(), k)
    places = np.array(list(ways.values())[:_FEASIBILITY_CUTS], int)
    return cuts.take(places), places


class LinearMaster:
    def __init__(
        self,
        first: FirstStage,
        box: Interval,
        pool: Pool,
        clusters: int,
        runtime: Runtime,
        upper: float = np.inf,
    ) -> None:
        """Start from a pool with a round of cuts. `upper`, the incumbent's cost, only sets the scale."""
        self.pool = pool
        self.lo, self.hi = box
        self._first = first
        self._runtime = runtime
        self._size = len(box.lo)
        self._clusters = min(clusters, len(first.probabilities))
        self._cluster = first.places * self._clusters // len(first.probabilities)
        self._unit = self._typical_cost(upper) / _SCALED_OBJECTIVE
        self._cost = np.concatenate([np.zeros(self._size), np.ones(self._clusters)])
        self._program = GrowingLp(*self._padded(self.lo, self.hi), runtime.limits)
        self._waiting: list[tuple[np.ndarray, ...]] = []  # dense rows and their sides, until the LP is needed
        self._lp.add(
            LinearRows(scipy.sparse.csr_array(self._cost[None]), np.array([-np.inf]), np.array([np.inf]))
        )
        matrix = scipy.sparse.csr_array(first.rows.matrix, copy=True)
        matrix.resize(len(first.rows.lo), self._size + self._clusters)
        self._lp.add(first.rows._replace(matrix=matrix))
        self._cuts = Cuts(np.zeros(0), np.zeros((0, self._size)))  # scaled, with their clusters and rows
        self._owner = np.zeros(0, int)
        self._row = np.zeros(0, int)
        self._idle = np.zeros(0, int)  # LPs since each last had a multiplier
        self._feasibility_rows: list[np.ndarray] = []
        self._duals = np.zeros(0)
        self._stand_in = StandInBox()
        for cuts in pool.rounds:
            self._add_cuts(self._clustered(cuts), None)
        for feasibility in pool.feasibility:
            self._add_feasibility(feasibility)

    def _typical_cost(self, upper: float) -> float:
        known = abs(upper) if upper < np.inf else 0.0
        cuts = self.pool.rounds[-1]
        middle = np.clip(0.0, self.lo, self.hi)
        width = np.where(np.isfinite(self.hi - self.lo), self.hi - self.lo, 1.0)
        size = np.abs(np.nan_to_num(cuts.at(middle), neginf=0.0)) + _SLOPES_COUNT * np.abs(cuts.slope) @ width
        return max(known, float(self._runtime.comm.sum(self._first.share.probabilities @ size))) or 1.0

    def _padded(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate([lo, np.full(self._clusters, -np.inf)]), np.concatenate(
            [hi, np.full(self._clusters, np.inf)]
        )

    @property
    def _lp(self) -> GrowingLp:
        if self._waiting:
            table, lo, hi = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting = []
            if not self._program.add(LinearRows(sparse(table), lo, hi)):  # free ones keep their numbers
                self._program.add(
                    LinearRows(sparse(np.zeros(table.shape)), *np.outer([-np.inf, np.inf], np.ones(len(lo))))
                )
        return self._program

    def _add_rows(self, table: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Return the rows' numbers."""
        first = self._program.height + sum(len(rows[0]) for rows in self._waiting)
        self._waiting.append((table, lo, hi))
        return np.arange(first, first + len(table))

    def learn(self, cuts: Cuts, point: np.ndarray | None = None) -> None:
        """Add a held round to the pool and the master; with a `point`, only what improves it there."""
        self.pool.add(cuts, self._first.share)
        self._add_cuts(self._clustered(cuts if point is None else self.pool.best_at(point)), point)

    def learn_feasibility(self, feasibility: Cuts, owners: np.ndarray, point: np.ndarray) -> None:
        if not len(owners):
            return
        cuts, places = deepest(feasibility, point, Interval(self.lo, self.hi))
        self.pool.owners[len(self.pool.feasibility)] = owners[places]
        self.pool.feasibility.append(cuts)
        self._add_feasibility(cuts)

    def _add_feasibility(self, feasibility: Cuts) -> None:
        count = len(feasibility.constant)
        table = np.hstack([feasibility.slope, np.zeros((count, self._clusters))])
        self._feasibility_rows.append(self._add_rows(table, np.full(count, -np.inf), -feasibility.constant))

    def _clustered(self, cuts: Cuts) -> Cuts:
        first = self._first
        box = Interval(self.lo, self.hi)
        own = cuts.summed(
            first.share.probabilities, self._cluster, self._clusters, box, len(first.probabilities)
        )
        table = self._runtime.comm.sum(np.column_stack(own)) / self._unit
        return Cuts(table[:, 0], table[:, 1:])

    def _add_cuts(self, cuts: Cuts, point: np.ndarray | None) -> None:
        """Take one cut for each cluster."""
        known = -np.inf if point is None else self._highest(self._cuts.at(point))
        useful = np.flatnonzero(cuts.at(np.zeros(self._size) if point is None else point) > known + VIOLATED)
        cuts = cuts.take(useful)
        table = np.hstack([-cuts.slope, np.arange(self._clusters) == useful[:, None]])
        self._row = np.append(self._row, self._add_rows(table, cuts.constant, np.full(len(useful), np.inf)))
        self._cuts = joined([self._cuts, cuts])
        self._owner = np.append(self._owner, useful)
        self._idle = np.append(self._idle, np.zeros(len(useful), int))

    def _drop_idle_cuts(self) -> None:
        """Drop the cuts that have long been slack, once they are many, since each slows every pivot."""
        places = np.arange(len(self._owner))
        is_latest = places == self._highest(places)[self._owner]  # of its cluster, which must keep one
        kept = (self._idle < _LONG_IDLE) | is_latest
        if np.count_nonzero(~kept) < _MANY_IDLE:
            return
        rows = np.ones(self._lp.height, bool)
        rows[self._row[~kept]] = False
        self._lp.keep(rows)
        number = np.cumsum(rows) - 1
        self._feasibility_rows = [number[old] for old in self._feasibility_rows]
        self._row = number[self._row[kept]]
        self._cuts = self._cuts.take(kept)
        self._owner = self._owner[kept]
        self._idle = self._idle[kept]

    def _highest(self, heights: np.ndarray) -> np.ndarray:
        highest = np.full(self._clusters, -np.inf)
        np.maximum.at(highest, self._owner, heights)
        return highest

    def value(self, point: np.ndarray) -> float:
        return float(self._highest(self._cuts.at(point)).sum() * self._unit)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        self.lo, self.hi = lo, hi
        self._lp.narrow(*self._padded(lo, hi))

    def _minimise(self, cost: np.ndarray) -> MasterAnswer:
        """Solve the LP. No cluster's value need exceed its highest cut, so the proof has a finite box."""
        self._drop_idle_cuts()
        negated = Cuts(-self._cuts.constant, -self._cuts.slope)
        least = self._highest(self._cuts.over(self.lo, self.hi))
        most = self._highest(-negated.over(self.lo, self.hi))
        box = np.append(self.lo, least), np.append(self.hi, np.where(most > -np.inf, most, np.inf))
        self._runtime.counters.add(Work.MASTER_LP)
        answer = self._lp.minimise(cost, *box)
        self._duals = np.zeros(0) if answer.duals is None else answer.duals
        if len(self._duals):
            self._idle = np.where(self._duals[self._row] == 0, self._idle + 1, 0)
        return MasterAnswer(answer.bound, [np.clip(x[: self._size], self.lo, self.hi) for x in answer.points])

    def _objective(self) -> tuple[np.ndarray, bool]:
        """Return the cost, leaving out the clusters that have no cut yet, and whether none is left out."""
        held = np.bincount(self._owner, minlength=self._clusters) > 0
        return np.concatenate([np.zeros(self._size), held]), bool(held.all())

    def relaxed(self) -> MasterAnswer:
        """Solve without integrality."""
        cost, complete = self._objective()
        found = self._minimise(cost)
        if found.bound < np.inf and not found.points and np.isinf(self.hi - self.lo).any():
            self._lp.narrow(*self._padded(*self._stand_in.widened(self.lo, self.hi)))
            found = MasterAnswer(-np.inf, self._minimise(cost).points)
            self.narrow(self.lo, self.hi)
        bound = found.bound * self._unit if complete or found.bound == np.inf else -np.inf
        return self._runtime.comm.leader(MasterAnswer(bound, found.points))

    def _shares(self) -> scipy.sparse.csr_array:
        """Return the last LP's duals, as (clusters, cuts)."""
        duals = np.maximum(self._duals[self._row], 0)
        return scipy.sparse.csr_array(
            (duals, (self._owner, np.arange(len(duals)))), (self._clusters, len(duals))
        )

    def extreme(self, direction: np.ndarray, level: float) -> MasterAnswer:
        """Minimise `direction @ z` over the points whose value is at most `level`."""
        self._lp.limit_row(_LEVEL_ROW, level / self._unit + VIOLATED)
        found = self._minimise(np.concatenate([direction, np.zeros(self._clusters)]))
        self._lp.limit_row(_LEVEL_ROW, np.inf)
        return self._runtime.comm.leader(found)

    def ranges(self, level: float) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return the box around the points of value at most `level`, and such points on its new sides."""
        ends = np.stack([self.lo, -self.hi])
        points = []
        attained = np.tile(self.lo >= self.hi, (2, 1))
        for j, side in np.ndindex(self._size, 2):
            if attained[side, j]:
                continue
            self._runtime.limits.check()
            found = self.extreme((1 - 2 * side) * np.eye(1, self._size, j)[0], level)
            if found.bound == np.inf:
                return np.ones(self._size), np.zeros(self._size), []
            end = np.ceil(found.bound - INTEGRALITY) if self._first.integer[j] else found.bound
            ends[side, j] = max(ends[side, j], end)
            for point in found.points:
                attained |= np.stack([point, -point]) <= ends + _ATTAINED
                points.append(point)
        return ends[0], -ends[1], points

    def multipliers(self, point: np.ndarray) -> np.ndarray | None:
        """Return multipliers whose Lagrangian bound matches that of the LP just solved at `point`."""
        comm = self._runtime.comm
        share = self._first.share
        p = self._first.probabilities
        if comm.any(len(self._duals) != self._lp.height):
            return None
        cuts = self.pool.best_at(point)
        weights = comm.sum(np.bincount(self._cluster, share.probabilities, self._clusters))
        mixed = comm.leader(self._shares() @ self._cuts.slope)
        correction = (mixed - self._clustered(cuts).slope) * self._unit
        correction = np.nan_to_num(correction / weights[:, None], posinf=0.0, neginf=0.0)
        slope = share.gathered(cuts.slope + correction[self._cluster])
        # A binding feasibility cut is a price on its own scenario's copy.
        for place, owners in self.pool.owners.items():
            if len(rows := self._feasibility_rows[place]):
                price = np.where(p[owners] > 0, -self._duals[rows] * self._unit / p[owners], 0.0)
                np.add.at(slope, owners, price[:, None] * self.pool.feasibility[place].slope)
        return self._runtime.comm.leader(p @ slope / p.sum() - slope)

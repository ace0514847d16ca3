"""Benders decomposition of the LP relaxation over one region."""

from collections.abc import Callable

import numpy as np

from gossip_jax.methods.benders.integer_master import IntegerMaster
from gossip_jax.methods.benders.scenario_lps import ScenarioLps, scenario_lps
from gossip_jax.methods.state import Cuts, GlobalBounds, MasterAnswer, Pool, Region, Scenarios
from gossip_jax.operations import Interval

_NUDGE = 1e-4  # towards the core point, for a strong cut among the tight ones (Magnanti and Wong, 1981)
_CORE_DIRECTIONS = 3  # along each of which both extreme points go into the core point
_CONVERGED = 0.02  # share of the remaining gap that the relaxation may be left unsolved
_FINEST = 0.05  # likewise of the allowed gap, which ends the rounds near the cutoff
_FIRST_MILP_GAP = 0.1  # share of the allowed gap, before any round has shown what is needed
_PROGRESS = 0.1  # share of what may be left unsolved, that a round must gain
_PATIENCE = 4  # rounds without such progress


class Benders:
    """A master with the scenarios' LPs that give it cuts. This is NGBD's kind of `Master`."""

    def __init__(
        self,
        scenarios: Scenarios,
        bounds: GlobalBounds,
        region: Region,
        pool: Pool,
        clusters: int,
        multipliers: np.ndarray | None = None,
        points: np.ndarray | None = None,
    ) -> None:
        """With `multipliers`, each scenario pays for its own copy of the continuous first stage."""
        self.scenarios = scenarios
        self.bounds = bounds
        self.region = region
        self.x: list[np.ndarray] = []  # for each block, the LPs' points at the last cut that was not nudged
        self._multipliers = multipliers
        self._shared = np.ones(len(region.lo), bool) if multipliers is None else scenarios.integer
        self._core: np.ndarray | None = None
        first = None if pool.rounds else self.solve(region.lo, region.hi)
        if first:
            pool.add(first.cuts, scenarios.share)
        box = Interval(region.lo, region.hi)
        self.master = IntegerMaster(
            scenarios.first_stage, box, pool, clusters, scenarios.runtime, bounds.upper, points
        )
        if first:
            self.master.learn_feasibility(first.feasibility, first.owners, np.clip(0.0, *box))

    @property
    def points_left(self) -> float:
        return self.master.points_left

    def propose(self, cutoff: float, gap: float) -> MasterAnswer:
        return self.master.integral(cutoff, gap, insist=True)

    def value(self, point: np.ndarray) -> float:
        return self.master.value(point)

    def visit(self, point: np.ndarray) -> float:
        return self.cut(point, nudged=True)

    def exclude(self, point: np.ndarray) -> None:
        self.master.exclude(point)

    def narrow(self, region: Region) -> None:
        self.region = region
        self._core = None
        self.master.narrow(region.lo, region.hi)

    def lower(self, point: np.ndarray) -> np.ndarray:
        """Return a held table of bounds on the scenarios at `point`."""
        return self.master.pool.best_at(point).below(point)

    def solve(self, lo: np.ndarray, hi: np.ndarray, points: bool = False) -> ScenarioLps:
        """Solve the scenarios' LPs over a box of the shared variables. Nothing is learnt from them yet."""
        region = self.region
        shared = self._shared
        box = Interval(np.where(shared, lo, region.lo), np.where(shared, hi, region.hi))
        gap = self.bounds.upper - self.bounds.lower
        with self.scenarios.runtime.phase("Benders cuts"):
            found = scenario_lps(self.scenarios, region, box, self._multipliers, gap, points)
        if shared.all():
            return found

        def in_shared(cuts: Cuts) -> Cuts:
            own = Cuts(cuts.constant, cuts.slope * ~shared)
            return Cuts(own.over(region.lo, region.hi), cuts.slope * shared)

        return found._replace(cuts=in_shared(found.cuts), feasibility=in_shared(found.feasibility))

    def _core_point(self) -> np.ndarray | None:
        if self._core is None:
            directions = np.random.default_rng(0).normal(size=(_CORE_DIRECTIONS, len(self.region.lo)))
            directions[0] = 1
            extremes = [self.master.extreme(sign * d, np.inf) for d in directions for sign in (1, -1)]
            points = [point for extreme in extremes for point in extreme.points]
            self._core = np.mean(points, axis=0) if points else None
        return self._core

    def cut(self, point: np.ndarray, nudged: bool = False) -> float:
        """Add the cuts at `point`, and return the relaxation's value there: +inf if it is infeasible."""
        core = self._core_point() if nudged else None
        query = point if core is None else point + _NUDGE * (core - point)
        self.x = []  # they are large
        found = self.solve(query, query, points=not nudged)
        self.x = found.x
        self.master.learn(found.cuts, point)
        self.master.learn_feasibility(found.feasibility, found.owners, point)
        if found.refutes(point):
            return np.inf
        if core is not None and len(found.owners):
            self._core = None  # it lies beyond a new feasibility cut
            return self.cut(point)
        return self.scenarios.share.expectation(found.cuts.below(point))

    def converge(self, prove: Callable[[float], None], rounds: int, integral: bool = False) -> MasterAnswer:
        """Alternate master and cuts until the relaxation is solved as well as the remaining gap deserves."""
        bounds = self.bounds
        lower, upper = -np.inf, np.inf  # on the relaxation's value
        centre = None
        asked = None
        idle = 0
        enough = 0.0
        if integral:
            start = np.nan_to_num(self.master.relaxed().bound, neginf=0.0, posinf=0.0)
            enough = _FIRST_MILP_GAP * bounds.tolerance(start)
        for left in range(rounds, -1, -1):
            allowed = bounds.tolerance(lower) if np.isfinite(lower) else 0.0
            with self.scenarios.runtime.phase("master"):
                answer = self.master.integral(bounds.cutoff, enough) if integral else self.master.relaxed()
            prove(answer.bound)
            room = _CONVERGED * (bounds.cutoff - answer.bound) if bounds.cutoff < np.inf else allowed
            enough = max(_FINEST * allowed, room)
            stuck = answer.bound - lower <= _PROGRESS * enough and (upper < np.inf or not np.isfinite(lower))
            idle = idle + 1 if stuck else 0
            lower = max(lower, answer.bound)
            solved = lower >= bounds.cutoff or upper - lower <= enough < np.inf
            if solved or not answer.points or idle >= _PATIENCE or not left:
                break
            # In-out stabilisation (Ben-Ameur and Neto, 2007), dropped once it stops moving the bound.
            point = answer.points[0]
            query = point if centre is None or idle else 0.5 * (point + centre)
            if asked is not None and np.array_equal(query, asked):
                break  # its cuts are too shallow to move the master
            asked = query
            value = self.cut(query, nudged=integral)
            if value < upper and not integral:
                centre = query
            upper = min(upper, value)
        return MasterAnswer(lower, answer.points)

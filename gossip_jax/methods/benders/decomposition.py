"""Benders decomposition of the LP relaxation over one region."""

from collections.abc import Callable

import numpy as np

from gossip_jax.methods.benders.integer_master import IntegerMaster
from gossip_jax.methods.benders.linear_master import Plan
from gossip_jax.methods.benders.scenario_lps import Relaxed, scenario_lps
from gossip_jax.methods.benders.steps.sampled_cuts import SampledCuts
from gossip_jax.methods.state.cuts import Cuts, Pool
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval

_NUDGE = 1e-4  # towards the core point, for a strong cut among the tight ones (Magnanti and Wong, 1981)
_CORE_POINTS = 6
_CONVERGED = 0.02  # share of the remaining gap that the relaxation may be left unsolved
_PATIENCE = 4  # rounds without progress


class Benders:
    """`multipliers` price each scenario's own copy of the continuous first stage, which the cuts then ignore.

    With `around`, the model is linearised rather than relaxed, and no bound means anything.
    """

    def __init__(
        self,
        work: Subproblems,
        region: Region,
        pool: Pool,
        clusters: int,
        multipliers: np.ndarray | None = None,
        around: list[np.ndarray] | None = None,
        points: np.ndarray | None = None,
    ) -> None:
        self.work, self.region, self._multipliers, self._around = work, region, multipliers, around
        self._shared = np.ones(len(region.lo), bool) if multipliers is None else work.integer
        self.core: np.ndarray | None = None
        self.last: Relaxed | None = None
        if not pool.rounds:
            self.last = self._solve(region.lo, region.hi)
            pool.add(self.last.cuts, work.share)
        self.master = IntegerMaster(
            work.first_stage,
            Interval(region.lo, region.hi),
            pool,
            clusters,
            work.runtime,
            work.bounds.upper,
            points,
        )
        if self.last is not None:
            self.master.learn_feasibility(
                self.last.feasibility, self.last.owners, np.clip(0.0, region.lo, region.hi)
            )

    def _solve(self, lo: np.ndarray, hi: np.ndarray, stride: int = 1, points: bool = False) -> Relaxed:
        region, shared = self.region, self._shared
        box = Interval(np.where(shared, lo, region.lo), np.where(shared, hi, region.hi))
        with self.work.runtime.phase("Benders cuts"):
            found = scenario_lps(self.work, region, box, self._multipliers, self._around, stride, points)
        if shared.all():
            return found

        def folded(cuts: Cuts) -> Cuts:
            own = Cuts(cuts.constant, cuts.slope * ~shared)
            return Cuts(own.over(region.lo, region.hi), cuts.slope * shared)

        return found._replace(cuts=folded(found.cuts), feasibility=folded(found.feasibility))

    def narrow(self, region: Region) -> None:
        self.region, self.core = region, None
        self.master.narrow(region.lo, region.hi)

    def _core(self) -> np.ndarray | None:
        if self.core is None:
            directions = np.random.default_rng(0).normal(size=(_CORE_POINTS // 2, len(self.region.lo)))
            directions[0] = 1
            plans = [self.master.extreme(sign * d, np.inf) for d in directions for sign in (1, -1)]
            points = [point for plan in plans for point in plan.points]
            self.core = np.mean(points, axis=0) if points else None
        return self.core

    def cut(self, point: np.ndarray, nudged: bool = False) -> float:
        """Add the cuts at `point`. Returns the relaxation's value there, +inf if it is infeasible.

        `last` has the LPs' points unless the cuts are `nudged`.
        """
        core = self._core() if nudged else None
        query = point if core is None else point + _NUDGE * (core - point)
        schedule, scenarios = self.work.schedule, self.work.problem.scenarios
        if (
            nudged
            and (step := schedule.find(SampledCuts))
            and (stride := step.stride(scenarios))
            and schedule.due(step)
            and schedule.run(step, self._refuted, point, query, stride)
        ):
            return np.inf
        self.last = None  # it is large
        self.last = found = self._solve(query, query, points=not nudged)
        self.master.learn(found.cuts, point)
        self.master.learn_feasibility(found.feasibility, found.owners, point)
        if np.any(found.feasibility.below(point) > 0):
            return np.inf
        if core is not None and len(found.feasibility.constant):
            self.core = None  # it lies beyond a new feasibility cut
            return self.cut(point)
        return self.work.share.expectation(found.cuts.below(point))

    def _refuted(self, point: np.ndarray, query: np.ndarray, stride: int) -> bool:
        found = self._solve(query, query, stride)
        if refuted := bool(np.any(found.feasibility.below(point) > 0)):
            self.master.learn_feasibility(found.feasibility, found.owners, point)
        return refuted

    def lower(self, point: np.ndarray) -> np.ndarray:
        """A held table: a bound on each scenario at `point`."""
        return self.master.pool.best_at(point).below(point)

    def converge(
        self,
        cutoff: Callable[[], float],
        prove: Callable[[float], None],
        rounds: int,
        integral: bool = False,
        share: float = 1.0,
    ) -> Plan:
        """Alternate master and cuts until the relaxation is solved as well as the remaining gap deserves."""
        best, idle, bound, centre, asked = np.inf, 0, -np.inf, None, None
        enough = (
            0.1
            * self.work.bounds.tolerance(np.nan_to_num(self.master.relaxed().bound, neginf=0.0, posinf=0.0))
            if integral
            else 0.0
        )
        for round_ in range(rounds + 1):
            tolerance = share * self.work.bounds.tolerance(bound) if np.isfinite(bound) else 0.0
            with self.work.runtime.phase("master"):
                plan = self.master.integral(cutoff(), enough) if integral else self.master.relaxed()
            prove(plan.bound)
            room = _CONVERGED * (cutoff() - plan.bound) if cutoff() < np.inf else tolerance
            enough = max(0.05 * tolerance, room)
            stuck = plan.bound - bound <= 0.1 * enough and (best < np.inf or not np.isfinite(bound))
            idle, bound = idle + 1 if stuck else 0, max(bound, plan.bound)
            solved = bound >= cutoff() or best - bound <= enough < np.inf
            if solved or not plan.points or idle >= _PATIENCE or round_ == rounds:
                break
            # In-out stabilisation (Ben-Ameur and Neto, 2007), dropped once it stops moving the bound.
            point = plan.points[0]
            query = point if centre is None or idle else 0.5 * (point + centre)
            if asked is not None and np.array_equal(query, asked):
                break  # its cuts are too shallow to move the master
            asked, value = query, self.cut(query, nudged=integral)
            if value < best and not integral:
                centre = query
            best = min(best, value)
        return Plan(bound, plan.points)

"""An outer approximation of one lifted problem: its LP relaxation, with as many tangents as it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.forest import MOST_MIP_NODES, cost_unit, linear_relaxation
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import Structure, System
from gossip_jax.lifted.convexity import Pressure, pressure
from gossip_jax.methods.state import MasterAnswer, StandInBox
from gossip_jax.methods.state.integer_cuts import with_digits
from gossip_jax.operations import TANGENT_POINTS, Interval
from gossip_jax.operations.rounding import sum_below
from gossip_jax.runtime import Work, paced, pause
from gossip_jax.solvers.highs import Clock, GrowingLp, LinearRows, solve_mip, stacked

_VIOLATED = 1e-8  # relative amount by which a tangent must cut off a point
_TOUCHING = 1e-6  # relative distance within which an estimator counts as a tangent at a point
_LEAST_SIZE = 1e-2  # against which both are measured, near zero
# With a tangent exactly at a minimum the others' multipliers are noise, which voids a free column's proof.
_AROUND = np.array([-1.0, 0.002, 1.0])
# With a good point in hand, HiGHS's restarts and sub-MILPs cost more than they save.
_WITH_A_POINT: dict[str, Any] = {
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def tangents(
    structure: Structure, box: Interval, x: np.ndarray, sides: Pressure, touching: bool
) -> LinearRows:
    """Return each term's deepest estimator on each side that matters, if it cuts off the point `x`.

    If `touching`, the terms' results are set to their values instead, and the estimators must touch those.
    """
    parts = [LinearRows(scipy.sparse.csr_array((0, len(x))), np.zeros(0), np.zeros(0))]
    for t in (t for t in structure.terms + structure.hulls if t.op.curved):
        columns = np.vstack([t.args, t.out])
        *operands, result = (Interval(box.lo[a, None], box.hi[a, None]) for a in columns)
        at = x[columns]
        shape = len(t.out), 1
        points = [np.broadcast_to(a[:, None], (TANGENT_POINTS, *shape)) for a in at[:-1]]
        if touching:
            at[-1] = t.op.value(np, list(at[:-1]), t.param)
        found = t.op.estimators(np, operands, result, points, t.param[:, :, None])
        table = np.array([[np.broadcast_to(c, shape)[:, 0] for c in (*e.args, e.out, e.rhs)] for e in found])
        excess = ((table[:, :-1] * at).sum(axis=1) - table[:, -1]) / np.abs(table[:, -2])
        least = (-_TOUCHING if touching else _VIOLATED) * (_LEAST_SIZE + np.abs(at[-1]))
        for sign, wanted in (-1, sides.down[t.out]), (1, sides.up[t.out]):
            depth = np.where(sign * table[:, -2] > 0, np.nan_to_num(excess, nan=-np.inf), -np.inf)
            terms = np.flatnonzero(wanted & (depth.max(axis=0) > least))
            rows = table[depth.argmax(axis=0)[terms], :, terms]
            places = np.repeat(np.arange(len(terms)), len(columns)), columns.T[terms].ravel()
            matrix = scipy.sparse.csr_array((rows[:, :-1].ravel(), places), (len(terms), len(x)))
            parts.append(LinearRows(matrix, np.full(len(terms), -np.inf), rows[:, -1]))
    return stacked(parts)


class OuterRelaxation:
    """Its values are those of the system's objective, offset included."""

    def __init__(self, system: System, kernels: Kernels) -> None:
        self.box = Interval(system.lo[0], system.hi[0])
        self._system = system
        self._runtime = kernels.runtime
        self._sides = pressure(system)
        self._offset = float(system.offset[0])
        self._stand_in = StandInBox()
        rows, cost = linear_relaxation(system, kernels, 0)
        pause()
        self._unit = cost_unit(cost)
        self._cost = cost / self._unit
        self._lp = GrowingLp(*self.box, kernels.runtime.limits)
        self._lp.add(rows)
        pause()

    @property
    def rows(self) -> LinearRows:
        return self._lp.rows

    def value(self, x: np.ndarray) -> float:
        return float(self._cost @ x * self._unit + self._offset)

    def fixing(self, mask: np.ndarray, x: np.ndarray) -> Interval:
        return Interval(*(np.where(mask, x.round(), end) for end in self.box))

    def touch(self, x: np.ndarray, spread: float = 0.0) -> None:
        """Add tangents at `x`; with a relative `spread` on both sides too, which bounds free variables."""
        for shift in np.unique(spread * _AROUND):
            self._add(np.clip(x + shift * (np.abs(x) + _LEAST_SIZE), *self.box), touching=True)

    def cover(self, count: int) -> None:
        """Add tangents at `count` points across each finite range; evenly in the logarithm, if positive."""
        lo, hi = (np.where(np.isfinite(self.box.hi - self.box.lo), end, np.nan) for end in self.box)
        for share in paced((np.arange(count) + 0.5) / count, stride=1):
            self._add(np.where(lo > 0, lo * (hi / lo) ** share, lo + share * (hi - lo)), touching=True)

    def _add(self, x: np.ndarray, touching: bool) -> bool:
        rows = tangents(self._system.structure, self.box, x, self._sides, touching)
        return bool(len(rows.lo)) and self._lp.add(rows)

    def _solve(self, box: Interval) -> MasterAnswer:
        self._runtime.counters.add(Work.MASTER_LP)
        self._lp.narrow(*box)
        answer = self._lp.minimise(self._cost, *box)
        if answer.bound < np.inf and not answer.points and np.isinf(box.hi - box.lo).any():
            self._lp.narrow(*self._stand_in.widened(*box))
            answer = self._lp.minimise(self._cost, *box)._replace(bound=-np.inf)
        self._lp.narrow(*self.box)  # rows are added for the whole box
        return MasterAnswer(sum_below(answer.bound * self._unit, self._offset), answer.points)

    def relaxed(
        self, rounds: int, cutoff: float, gain: Callable[[float], float], box: Interval | None = None
    ) -> MasterAnswer:
        """Run Kelley's method until two rounds add under `gain(bound)`, over `box` or everywhere."""
        bounds = [-np.inf] * 2
        points: list[np.ndarray] = []
        while len(bounds) < rounds + 2 and bounds[-1] < cutoff and not self._runtime.limits.expired():
            found = self._solve(box or self.box)
            points = found.points or points
            bounds.append(max(found.bound, bounds[-1]))
            moved = bool(found.points) and self._add(found.points[0], touching=False)
            if bounds[-1] > -np.inf and (not moved or bounds[-1] - bounds[-3] < gain(bounds[-1])):
                break
        return MasterAnswer(bounds[-1], points)

    def integral(
        self,
        clock: Clock,
        watch: Callable[[float, np.ndarray | None], None] | None = None,
        cuts: LinearRows | None = None,
        start: np.ndarray | None = None,
        gap: float = 0.0,
        cutoff: float = np.inf,
    ) -> MasterAnswer:
        """Solve as a MILP, to within `gap`, with some integer `cuts`."""
        n = len(self._cost)
        unit = self._unit
        program = self.rows, self.box.lo, self.box.hi, self._cost, self._system.structure.integer
        if cuts is not None:
            program = with_digits(*program, cuts)
        self._runtime.counters.add(Work.MASTER_MILP)
        answer = solve_mip(
            *program,
            clock,
            watch and (lambda bound, x: watch(bound * unit, x if x is None else x[:n])),
            offset=self._offset / unit,
            start=start,
            mip_abs_gap=gap / unit,
            mip_rel_gap=0.0,
            **({} if start is None else _WITH_A_POINT),
            objective_bound=cutoff / unit,
            mip_max_nodes=min(self._runtime.limits.nodes_left, MOST_MIP_NODES),
        )
        self._runtime.limits.nodes += answer.nodes
        return MasterAnswer(answer.bound * unit, [x[:n] for x in answer.points])

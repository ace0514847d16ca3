"""An outer approximation of one lifted problem: its LP relaxation, with as many tangents as it is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.forest.steps.delegation import cost_unit, linear_relaxation
from gossip_jax.kernels.batch.tangent_points import AROUND
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.convexity import Pressure, pressure
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.methods.benders.linear_master import Plan
from gossip_jax.operations.record import TANGENT_POINTS, Interval
from gossip_jax.operations.rounding import sum_below
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.pacing import paced, pause
from gossip_jax.solvers.highs import Clock, GrowingLp, LinearRows, solve_mip, stacked

_VIOLATED = 1e-8  # relative amount by which a tangent must cut off a point
_TOUCHING = 1e-6  # relative distance within which an estimator counts as a tangent at a point
_FARTHEST = 1e9  # of the artificial box that stands in for an unbounded one
# With a good point in hand, HiGHS's restarts and sub-MILPs cost more than they save.
_WITH_A_POINT: dict[str, Any] = {
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def tangents(
    structure: Structure, box: Interval, x: np.ndarray, sides: Pressure, touching: bool
) -> LinearRows:
    """Each term's deepest estimator on each side that matters, if it cuts off the point `x`.

    If `touching`, the terms' results are set to their values instead, and the estimators must touch those.
    """
    parts = [LinearRows(scipy.sparse.csr_array((0, len(x))), np.zeros(0), np.zeros(0))]
    for t in (t for t in structure.terms + structure.hulls if t.op.curved):
        *operands, result = (Interval(box.lo[a, None], box.hi[a, None]) for a in [*t.args, t.out])
        at, param, shape = x[np.vstack([t.args, t.out])], t.param[:, :, None], (len(t.out), 1)
        points = [np.broadcast_to(a[:, None], (TANGENT_POINTS, *shape)) for a in at[:-1]]
        if touching:
            at[-1] = t.op.value(np, list(at[:-1]), t.param)
        found = t.op.estimators(np, operands, result, points, param)
        table = np.array([[np.broadcast_to(c, shape)[:, 0] for c in (*e.args, e.out, e.rhs)] for e in found])
        excess = np.nan_to_num(
            ((table[:, :-1] * at).sum(axis=1) - table[:, -1]) / np.abs(table[:, -2]), nan=-np.inf
        )
        for sign, wanted in (-1, sides.down[t.out]), (1, sides.up[t.out]):
            depth = np.where(sign * table[:, -2] > 0, excess, -np.inf)
            least = (-_TOUCHING if touching else _VIOLATED) * (1e-2 + np.abs(at[-1]))
            terms = np.flatnonzero(wanted & (depth.max(axis=0) > least))
            rows, columns = table[depth.argmax(axis=0)[terms], :, terms], np.vstack([t.args, t.out]).T[terms]
            places = np.repeat(np.arange(len(terms)), columns.shape[1]), columns.ravel()
            matrix = scipy.sparse.csr_array((rows[:, :-1].ravel(), places), (len(terms), len(x)))
            parts.append(LinearRows(matrix, np.full(len(terms), -np.inf), rows[:, -1]))
    return stacked(parts)


class Extension(NamedTuple):
    """Rows for one MILP, over the system's columns and some further ones."""

    rows: LinearRows
    lo: np.ndarray  # (further columns,)
    hi: np.ndarray
    integer: np.ndarray


class OuterMaster:
    """Values are those of the system's objective, offset included."""

    def __init__(self, system: System, kernels: Kernels) -> None:
        self._system, self._runtime, self._sides = system, kernels.runtime, pressure(system)
        self.box, self._offset = Interval(system.lo[0], system.hi[0]), float(system.offset[0])
        rows, cost = linear_relaxation(system, kernels, 0)
        pause()
        self._unit, self._reach = cost_unit(cost), 1.0
        self._cost, self._lp = cost / self._unit, GrowingLp(*self.box, kernels.runtime.limits)
        self._lp.add(rows)
        pause()

    def value(self, x: np.ndarray) -> float:
        return float(self._cost @ x * self._unit + self._offset)

    def fixing(self, mask: np.ndarray, x: np.ndarray) -> Interval:
        return Interval(*(np.where(mask, x.round(), end) for end in self.box))

    def touch(self, x: np.ndarray, spread: float = 0.0) -> None:
        """Add tangents at `x`; with a relative `spread` on both sides too, which bounds free variables."""
        for shift in np.unique(spread * AROUND):
            self._add(np.clip(x + shift * (np.abs(x) + 1e-2), *self.box), touching=True)

    def cover(self, count: int) -> None:
        """Add tangents at `count` points across each finite range; evenly in the logarithm, if positive."""
        lo, hi = (np.where(np.isfinite(self.box.hi - self.box.lo), end, np.nan) for end in self.box)
        for share in paced((np.arange(count) + 0.5) / count, stride=1):
            self._add(np.where(lo > 0, lo * (hi / lo) ** share, lo + share * (hi - lo)), touching=True)

    def _add(self, x: np.ndarray, touching: bool) -> bool:
        rows = tangents(self._system.structure, self.box, x, self._sides, touching)
        return bool(len(rows.lo)) and self._lp.add(rows)

    def _solve(self, box: Interval) -> Plan:
        self._runtime.counters.add(Work.MASTER_LP)
        self._lp.narrow(*box)
        answer = self._lp.minimise(self._cost, *box)
        if answer.bound < np.inf and not answer.points and np.isinf(box.hi - box.lo).any():
            self._reach, near = min(10 * self._reach, _FARTHEST), np.clip(0.0, *box)
            self._lp.narrow(np.fmax(box.lo, near - self._reach), np.fmin(box.hi, near + self._reach))
            answer = self._lp.minimise(self._cost, *box)._replace(bound=-np.inf)
        self._lp.narrow(*self.box)  # rows are added for the whole box
        return Plan(sum_below(answer.bound * self._unit, self._offset), answer.points)

    def relaxed(
        self, rounds: int, cutoff: float, gain: Callable[[float], float], box: Interval | None = None
    ) -> Plan:
        """Kelley's method, until two rounds add under `gain(bound)`, over `box` or everywhere."""
        box, bounds = box or self.box, [-np.inf] * 2
        points: list[np.ndarray] = []
        while len(bounds) < rounds + 2 and bounds[-1] < cutoff and not self._runtime.limits.expired():
            plan = self._solve(box)
            points, bounds = plan.points or points, [*bounds, max(plan.bound, bounds[-1])]
            moved = self._add(plan.points[0], touching=False) if plan.points else False
            if bounds[-1] > -np.inf and (not moved or bounds[-1] - bounds[-3] < gain(bounds[-1])):
                break
        return Plan(bounds[-1], points)

    def integral(
        self,
        clock: Clock,
        watch: Callable[[float, np.ndarray | None], None] | None = None,
        extra: Extension | None = None,
        start: np.ndarray | None = None,
        gap: float = 0.0,
        cutoff: float = np.inf,
    ) -> Plan:
        """Solve as a MILP, to within `gap`."""
        rows, n, unit = stacked([self._lp.rows]), len(self._cost), self._unit
        more, lo, hi, integer = extra or (None, np.zeros(0), np.zeros(0), np.zeros(0, bool))
        rows.matrix.resize(len(rows.lo), n + len(lo))
        self._runtime.counters.add(Work.MASTER_MILP)
        answer = solve_mip(
            rows if more is None else stacked([rows, more]),
            np.append(self.box.lo, lo),
            np.append(self.box.hi, hi),
            np.append(self._cost, np.zeros(len(lo))),
            np.append(self._system.structure.integer, integer),
            clock,
            watch and (lambda bound, x: watch(bound * unit, x if x is None else x[:n])),
            offset=self._offset / unit,
            start=start,
            mip_abs_gap=gap / unit,
            mip_rel_gap=0.0,
            **({} if start is None else _WITH_A_POINT),
            objective_bound=cutoff / unit,
            mip_max_nodes=min(self._runtime.limits.nodes_left, 2**31 - 1),
        )
        self._runtime.limits.nodes += answer.nodes
        return Plan(answer.bound * unit, [x[:n] for x in answer.points])

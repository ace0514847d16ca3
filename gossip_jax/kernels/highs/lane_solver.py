"""HiGHS as the engine of a lane's scaled LP, which a kernel calls for a large or a doubtful one."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from gossip_jax.kernels.highs.instances import LARGE_LP, detached_if, new_highs, run
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.lp_scaling import PRIMAL_TOLERANCE
from gossip_jax.lifted import Pattern
from gossip_jax.runtime import Runtime, Work
from gossip_jax.runtime.detached import Abandoned

_STATUS = highspy.HighsModelStatus
_BASIS = np.array(
    [highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kUpper]
)
_LONG_SOLVE = 2000  # constraints from which a single solve is worth interrupting
_SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller ones, and allows no lower setting
_local = threading.local()


class _Scaled(NamedTuple):
    values: np.ndarray  # (entries,)
    lo: np.ndarray  # (n + m,): columns, then rows; always finite
    hi: np.ndarray
    cost: np.ndarray  # (n,)


class _LaneOutputs(NamedTuple):
    """The arrays of the lane that receive the solution."""

    x: np.ndarray  # (n,): scaled, like the next
    multipliers: np.ndarray  # (m,): positive on a row's lower side
    basis: np.ndarray  # (n + m,): also the one to start from


def callback(pattern: Pattern, runtime: Runtime, is_second_try: bool, lane: Lane) -> Callable[[], int]:
    """Return the function that solves whatever program the lane holds, and gives the `LpOutcome`."""
    lp = lane.simplex
    values = lane.values  # naming the lane inside would keep it alive in a cycle
    answer = _LaneOutputs(lp.activity[: pattern.shape[1]], lane.multipliers, lane.basis)

    def solve() -> int:
        answer.x[:] = answer.multipliers[:] = 0.0
        if runtime.limits.expired():
            return LpOutcome.FAILED
        if is_second_try:
            runtime.counters.add(Work.SECOND_TRY)
        with runtime.kernel_clock.paused(), np.errstate(all="ignore"):
            row_scale = lp.row_scale[pattern.row]
            scaled = np.where(row_scale == 0, 0.0, values * lp.unit[pattern.col] * row_scale)
            highs = _thread_highs()
            if sum(pattern.shape) > _LONG_SOLVE:
                highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(runtime.limits.expired()))
            try:
                outcome = _solve(highs, pattern, _Scaled(scaled, lp.lo, lp.hi, lp.cost), answer)
            except Abandoned:
                del _local.highs
                return LpOutcome.FAILED
            except (RuntimeError, ValueError, MemoryError):
                outcome = LpOutcome.FAILED
            highs.cbSimplexInterrupt.clear()
            return outcome

    return solve


def _thread_highs() -> Any:
    if not hasattr(_local, "highs"):
        _local.highs = new_highs()
        _local.highs.setOptionValue("presolve", "off")  # it costs more than it saves, and loses the ray
        _local.highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
        _local.highs.setOptionValue("primal_feasibility_tolerance", PRIMAL_TOLERANCE)
        _local.highs.setOptionValue("dual_feasibility_tolerance", PRIMAL_TOLERANCE)
    return _local.highs


def _solve(highs: Any, pattern: Pattern, lp: _Scaled, out: _LaneOutputs) -> LpOutcome:
    m, n = pattern.shape
    if not all(np.isfinite(table).all() for table in lp):  # HiGHS would call a NaN optimal
        return LpOutcome.FAILED
    sides = lp.lo[:n], lp.hi[:n], lp.lo[n:], lp.hi[n:]
    matrix = pattern.by_row.starts[:-1], pattern.col, lp.values, np.zeros(n, np.int32)
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    loaded = highs.passModel(n, m, pattern.entries, *form, 0.0, lp.cost, *sides, *matrix)
    if loaded == highspy.HighsStatus.kError:
        return LpOutcome.FAILED
    if np.count_nonzero(out.basis) == n:
        start = highspy.HighsBasis()
        start.col_status = _BASIS[out.basis[:n]].tolist()
        start.row_status = _BASIS[out.basis[n:]].tolist()
        highs.setBasis(start)
    highs.setOptionValue("simplex_iteration_limit", 50 * (m + n) + 1000)  # only a stalled solve gets there
    run(highs, detached_if(pattern.entries > LARGE_LP))
    status = highs.getModelStatus()
    if status == _STATUS.kInfeasible:
        out.multipliers[:] = _ray(highs, pattern, lp)
        return LpOutcome.INFEASIBLE
    if status != _STATUS.kOptimal:
        return LpOutcome.FAILED
    solution = highs.getSolution()
    out.x[:] = solution.col_value
    out.multipliers[:] = solution.row_dual
    activity = np.concatenate([out.x, solution.row_value])
    out.basis[:] = np.where(activity - lp.lo <= lp.hi - activity, 1, -1)
    basic = highs.getBasicVariables()[1] if highs.getNumNz() else -1 - np.arange(m)  # it crashes on none
    out.basis[np.where(basic >= 0, basic, n - 1 - basic)] = 0
    return LpOutcome.OPTIMAL


def _ray(highs: Any, pattern: Pattern, lp: _Scaled) -> np.ndarray:
    # HiGHS gives no ray for a violated row without entries, which is then its own ray.
    m, n = pattern.shape
    blank = np.bincount(pattern.row, np.abs(lp.values), m) == 0
    violation = np.where(blank, np.maximum(lp.lo[n:], 0) + np.minimum(lp.hi[n:], 0), 0)
    if np.abs(violation).max(initial=0) > PRIMAL_TOLERANCE:
        return np.where(np.arange(m) == np.abs(violation).argmax(), np.sign(violation), 0.0)
    _, found, ray = highs.getDualRay()
    return ray if found else np.zeros(m)

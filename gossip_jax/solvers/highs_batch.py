"""HiGHS as an engine for batches of scaled programs: one long-lived object per worker thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from gossip_jax.bounding.lp.programs import PRIMAL_TOLERANCE, Outcome, Scaled, Solved
from gossip_jax.bounding.sparsity import Pattern

_STATUS = highspy.HighsModelStatus
_BASIS = np.array(
    [highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kUpper]
)
_LONG_SOLVE = 2000  # constraints from which a single solve is worth interrupting
_local = threading.local()


def new_highs() -> Any:  # highspy's type stubs lack several methods
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS refuses to run once this thread has used it with another thread count: the user's, or ours."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _thread_highs() -> Any:
    if not hasattr(_local, "highs"):
        _local.highs = new_highs()
        _local.highs.setOptionValue("presolve", "off")  # it costs more than it saves, and loses the ray
        _local.highs.setOptionValue("small_matrix_value", 1e-12)
        _local.highs.setOptionValue("primal_feasibility_tolerance", PRIMAL_TOLERANCE)
        _local.highs.setOptionValue("dual_feasibility_tolerance", PRIMAL_TOLERANCE)
    return _local.highs


def _solve_lane(highs: Any, pattern: Pattern, lp: Scaled, basis: np.ndarray, out: Solved, i: int) -> None:
    m, n = pattern.shape
    if not all(np.isfinite(table).all() for table in lp[:4]):  # HiGHS would call a NaN optimal
        return
    sides = lp.lo[:n], lp.hi[:n], lp.lo[n:], lp.hi[n:]
    matrix = pattern.by_row.starts[:-1], pattern.col, lp.values, np.zeros(n, np.int32)
    if (
        highs.passModel(n, m, pattern.entries, 2, 1, 0.0, lp.cost, *sides, *matrix)
        == highspy.HighsStatus.kError
    ):
        return
    if np.count_nonzero(basis) == n:
        start = highspy.HighsBasis()
        start.col_status, start.row_status = _BASIS[basis[:n]].tolist(), _BASIS[basis[n:]].tolist()
        highs.setBasis(start)
    highs.setOptionValue("simplex_iteration_limit", 50 * (m + n) + 1000)
    highs.run()
    status = highs.getModelStatus()
    if status == _STATUS.kInfeasible:
        out.multipliers[i], out.outcome[i] = _ray(highs, pattern, lp), Outcome.INFEASIBLE
    elif status == _STATUS.kOptimal:
        solution = highs.getSolution()
        out.x[i], out.multipliers[i], out.outcome[i] = solution.col_value, solution.row_dual, Outcome.OPTIMAL
        activity = np.concatenate([out.x[i], solution.row_value])
        out.basis[i] = np.where(activity - lp.lo <= lp.hi - activity, 1, -1)
        basic = highs.getBasicVariables()[1] if highs.getNumNz() else -1 - np.arange(m)  # it crashes on none
        out.basis[i, np.where(basic >= 0, basic, n - 1 - basic)] = 0


def _ray(highs: Any, pattern: Pattern, lp: Scaled) -> np.ndarray:
    # HiGHS gives no ray for a violated row without entries, which is then its own ray.
    m, n = pattern.shape
    blank = np.bincount(pattern.row, np.abs(lp.values), m) == 0
    violation = np.where(blank, np.maximum(lp.lo[n:], 0) + np.minimum(lp.hi[n:], 0), 0)
    if np.abs(violation).max(initial=0) > PRIMAL_TOLERANCE:
        return np.sign(violation) * (np.arange(m) == np.abs(violation).argmax())
    _, found, ray = highs.getDualRay()
    return ray if found else np.zeros(m)


def solve_with_highs(pattern: Pattern, lps: Scaled, basis: np.ndarray, stop: Callable[[], bool]) -> Solved:
    """A lane with no basis starts from the one before. Lanes left on `stop` have failed."""
    lps, basis = Scaled(*(np.ascontiguousarray(table.T) for table in lps)), basis.T
    (m, n), lanes = pattern.shape, len(basis)
    outcome = np.full(lanes, Outcome.FAILED, np.int32)
    out = Solved(np.zeros((lanes, n)), np.zeros((lanes, m)), basis.copy(), outcome, np.zeros(lanes, np.int32))
    highs = _thread_highs()
    if m + n > _LONG_SOLVE:
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(stop()))
    try:
        for i in range(lanes):
            if stop():
                break
            start = basis[i] if basis[i].any() else out.basis[i - 1]
            try:
                _solve_lane(highs, pattern, Scaled(*(table[i] for table in lps)), start, out, i)
            except (RuntimeError, ValueError, MemoryError):
                outcome[i] = Outcome.FAILED
    finally:
        highs.cbSimplexInterrupt.clear()
    return Solved(*(table.T for table in out))

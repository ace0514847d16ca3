"""Single programs for HiGHS: a mixed-integer one, and a growing LP that certifies its bounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import highspy
import numpy as np
import scipy.sparse

from gossip_jax.compiler import portable, rows_of, whole
from gossip_jax.kernels.certificate import Constraints, minorant
from gossip_jax.kernels.highs.instances import LARGE_LP, LARGE_MIP, detached_if, new_highs, run
from gossip_jax.model.intervals import affine_minimum
from gossip_jax.model.scales.units import SMALL, power_of_four
from gossip_jax.runtime.detached import Abandoned, Detached
from gossip_jax.tolerances import FREE_MASTER_COST

_STATUS = highspy.HighsModelStatus
_BOUNDED = (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit)
_SMALLEST, _LARGEST = 2e-9, 1e12  # HiGHS drops entries below 1e-9 and refuses rows with one of 1e15
_SMALLEST_TRUSTED = 1e-6  # in a mixed-integer program, whose bound is not recomputed
_NARROWEST = 1e-5  # narrower columns are fixed: over them, HiGHS has called feasible programs infeasible
_NEGLIGIBLE = 1e-10  # far below HiGHS's own tolerance
_LARGEST_ROW = 2.0**24
_LONG_SOLVE = 20_000  # entries from which an LP is worth interrupting


class Clock(Protocol):
    @property
    def seconds_left(self) -> float: ...

    def expired(self) -> bool: ...


class LinearRows(NamedTuple):
    matrix: scipy.sparse.csr_array
    lo: np.ndarray
    hi: np.ndarray


class Answer(NamedTuple):
    bound: float  # +inf if infeasible, -inf if the solve showed nothing
    points: list[np.ndarray]  # best first
    duals: np.ndarray | None = None
    nodes: int = 0  # of a mixed-integer search


def sparse(table: np.ndarray) -> scipy.sparse.csr_array:
    """SciPy's own conversion takes several times as long on the few rows of a round of cuts."""
    row, col = table.nonzero()
    starts = np.searchsorted(row, np.arange(len(table) + 1))
    return scipy.sparse.csr_array(
        (table[row, col], col.astype(np.int32), starts.astype(np.int32)), table.shape
    )


def stacked(parts: list[LinearRows]) -> LinearRows:
    matrices, lo, hi = zip(*parts, strict=True)
    return LinearRows(scipy.sparse.vstack(matrices, format="csr"), np.concatenate(lo), np.concatenate(hi))


def _balanced(rows: LinearRows) -> LinearRows:
    """The same rows, with each one's largest entry brought within [1/2, _LARGEST_ROW] by a power of two."""
    matrix = scipy.sparse.csr_array(rows.matrix, copy=True)
    row, largest = np.repeat(np.arange(len(rows.lo)), np.diff(matrix.indptr)), np.zeros(len(rows.lo))
    np.maximum.at(largest, row, np.abs(matrix.data))
    power = np.ldexp(1.0, np.frexp(largest)[1])
    factor = np.nan_to_num(np.clip(power, 1, _LARGEST_ROW) / power, nan=1.0, posinf=1.0)
    matrix.data *= factor[row]
    return LinearRows(matrix, rows.lo * factor, rows.hi * factor)


def _column_units(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Powers of two that enlarge the tiny columns, on which HiGHS's tolerance has given false bounds."""
    reach = np.maximum(abs(lo), abs(hi))
    return np.where((reach > _NEGLIGIBLE) & (reach < SMALL), power_of_four(reach), 1.0)


def _loosened(rows: LinearRows, play: np.ndarray) -> LinearRows:
    """A relaxation that allows for each column being off by its `play`."""
    room = abs(rows.matrix) @ play
    room[room < _NEGLIGIBLE] = 0.0  # so that equations stay equations
    return LinearRows(rows.matrix, rows.lo - room, rows.hi + room)


def digestible(rows: LinearRows, lo: np.ndarray, hi: np.ndarray, smallest: float = _SMALLEST) -> LinearRows:
    """A relaxation with nothing that HiGHS would silently change: tiny terms move to the sides."""
    matrix, size = rows.matrix, np.abs(rows.matrix.data)
    row, col = np.repeat(np.arange(len(rows.lo)), np.diff(matrix.indptr)), matrix.indices
    broken = (np.bincount(row, ~(size < _LARGEST), len(rows.lo)) > 0) | np.isnan(rows.lo) | np.isnan(rows.hi)
    tiny = np.flatnonzero((size < smallest) & (size > 0))
    ends = np.sort(matrix.data[tiny] * np.stack([lo[col[tiny]], hi[col[tiny]]]), axis=0)
    row_lo = rows.lo - np.bincount(row[tiny], ends[1], len(rows.lo))
    row_hi = rows.hi - np.bincount(row[tiny], ends[0], len(rows.lo))
    if (gone := (size < smallest) | broken[row]).any():
        matrix = matrix.copy()
        matrix.data[gone] = 0
        matrix.eliminate_zeros()
    row_lo = np.where(broken | ~(np.abs(row_lo) < _LARGEST), -np.inf, row_lo)
    return LinearRows(matrix, row_lo, np.where(broken | ~(np.abs(row_hi) < _LARGEST), np.inf, row_hi))


def _add_rows(highs: highspy.Highs, rows: LinearRows) -> bool:
    a = rows.matrix
    status = highs.addRows(len(rows.lo), rows.lo, rows.hi, a.nnz, a.indptr[:-1], a.indices, a.data)
    return status != highspy.HighsStatus.kError


def _run(
    highs: highspy.Highs, clock: Clock, interrupts: list, detached: Detached | None
) -> highspy.HighsModelStatus:
    """An `Abandoned` run keeps its `interrupts`, so that it stops as soon as it can."""
    highs.setOptionValue("time_limit", highs.getRunTime() + clock.seconds_left)
    for hook in interrupts:
        hook.subscribe(lambda event: event.interrupt(clock.expired()))
    try:
        run(highs, detached)
        status = highs.getModelStatus()
    except (RuntimeError, ValueError, MemoryError):
        status = _STATUS.kSolveError
    for hook in interrupts:
        hook.clear()
    return status


def solve_mip(
    rows: LinearRows,
    lo: np.ndarray,
    hi: np.ndarray,
    cost: np.ndarray,
    integer: np.ndarray,
    clock: Clock,
    watch: Callable[[float, np.ndarray | None], None] | None = None,
    offset: float = 0.0,
    start: np.ndarray | None = None,
    **settings: float | int | bool | str,
) -> Answer:
    """`watch` sees each new bound and point. With no integer column there is a point, but no bound."""
    if np.any(lo > hi):
        return Answer(np.inf, [])
    unit = _column_units(lo, hi)
    lo, hi, cost = lo / unit, hi / unit, cost * unit
    narrow = (lo < hi) & (hi - lo < _NARROWEST)
    play = np.where(narrow, (hi - lo) / 2, 0.0)
    rows = _balanced(rows._replace(matrix=rows.matrix @ scipy.sparse.diags_array(unit)))
    offset -= float(np.abs(cost) @ play)
    lo, hi = lo + play, np.where(narrow, lo + play, hi)
    highs, columns = new_highs(), np.arange(len(cost))
    points: list[np.ndarray] = []
    for name, value in {"mip_feasibility_tolerance": 1e-7, **settings}.items():
        highs.setOptionValue(name, value)
    faint = np.abs(cost) < _SMALLEST_TRUSTED  # HiGHS takes these for zero, however wide their columns
    offset += float(affine_minimum(0.0, cost[faint], lo[faint], hi[faint]))
    highs.addVars(len(cost), np.where(lo > -_LARGEST, lo, -np.inf), np.where(hi < _LARGEST, hi, np.inf))
    highs.changeColsCost(len(cost), columns, np.where(faint, 0.0, cost))
    highs.changeObjectiveOffset(offset)
    highs.changeColsIntegrality(len(cost), columns, integer.astype(np.uint8))
    sound = np.all(np.abs(cost) < _LARGEST) and np.isfinite(offset)
    if not sound or not _add_rows(highs, digestible(_loosened(rows, play), lo, hi, _SMALLEST_TRUSTED)):
        return Answer(-np.inf, [])

    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / unit[: len(start)])

    detached = detached_if(rows.matrix.nnz > LARGE_MIP)

    def tell(bound: float, x: np.ndarray | None) -> None:
        if watch and detached:
            detached.relay(partial(watch, bound, x))
        elif watch:
            watch(bound, x)

    def found(event: highspy.HighsCallbackEvent) -> None:
        points.insert(0, unit * event.data_out.mip_solution)
        tell(-np.inf, points[0])

    highs.cbMipImprovingSolution.subscribe(found)
    if watch:
        highs.cbMipInterrupt.subscribe(lambda event: tell(event.data_out.mip_dual_bound, None))
    try:
        status = _run(highs, clock, [highs.cbMipInterrupt], detached)
        if status not in _BOUNDED:  # presolve is the usual culprit of a failure, or of a false "infeasible"
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            status = _run(highs, clock, [highs.cbMipInterrupt], detached)
    except Abandoned:
        return Answer(-np.inf, [x for x in points.copy() if np.isfinite(x).all()])
    highs.cbMipImprovingSolution.clear()
    if status == _STATUS.kInfeasible:
        return Answer(float(settings.get("objective_bound", np.inf)), [])
    if highs.getSolution().value_valid and highs.getInfo().primal_solution_status == 2:
        points.insert(0, unit * highs.getSolution().col_value)
    proven = status in _BOUNDED and integer.any()  # for an LP, HiGHS leaves this bound at zero
    bound = highs.getInfo().mip_dual_bound if proven else -np.inf
    bound = min(bound, float(settings.get("objective_bound", np.inf)))
    return Answer(
        bound if bound < np.inf else -np.inf,
        [x for x in points if np.isfinite(x).all()],
        nodes=max(highs.getInfo().mip_node_count, 1),
    )


class GrowingLp:
    """An LP that is solved again from its last basis. Its bounds are recomputed from the duals."""

    def __init__(self, lo: np.ndarray, hi: np.ndarray, clock: Clock, presolve: bool = False) -> None:
        """`presolve` suits a large LP, and applies until there is a basis."""
        self.lo, self.hi, self._clock = lo, hi, clock
        self._parts = [LinearRows(scipy.sparse.csr_array((0, len(lo))), np.zeros(0), np.zeros(0))]
        self.height = 0
        self._highs = new_highs()
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        self._highs.addVars(len(lo), lo, hi)

    @property
    def rows(self) -> LinearRows:
        if len(self._parts) > 1:
            self._parts = [stacked(self._parts)]
        return self._parts[0]

    def add(self, rows: LinearRows) -> bool:
        rows = digestible(rows, self.lo, self.hi)
        if added := _add_rows(self._highs, rows):
            self._parts.append(rows)
            self.height += len(rows.lo)
        return added

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        self.lo, self.hi = lo, hi
        self._highs.changeColsBounds(len(lo), np.arange(len(lo)), lo, hi)

    def limit_row(self, row: int, most: float) -> None:
        self.rows.hi[row] = most
        self._highs.changeRowBounds(row, self.rows.lo[row], most)

    def minimise(self, cost: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Answer:
        """The proof uses the box (lo, hi), which must hold a minimiser if there is one."""
        highs, entries = self._highs, self.rows.matrix.nnz
        if highs.getNumCol() < len(cost):  # its predecessor was abandoned
            return Answer(-np.inf, [])
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        interrupts = [highs.cbSimplexInterrupt] if entries > _LONG_SOLVE else []
        for _ in range(2):
            try:
                status = _run(highs, self._clock, interrupts, detached_if(entries > LARGE_LP))
            except Abandoned:
                self._highs = new_highs()
                break
            if status == _STATUS.kOptimal:
                solution = highs.getSolution()
                duals, point = np.array(solution.row_dual), np.array(solution.col_value)
                return Answer(
                    self._proven(cost, duals, lo, hi), [point] * bool(np.isfinite(point).all()), duals
                )
            if status == _STATUS.kInfeasible:
                empty = np.diff(self.rows.matrix.indptr) == 0
                if np.any(empty & ((self.rows.lo > 0) | (self.rows.hi < 0))):
                    return Answer(np.inf, [])
                if self._proven(0 * cost, np.array(highs.getDualRay()[2]), lo, hi) > 0:
                    return Answer(np.inf, [])
            if status in (_STATUS.kTimeLimit, _STATUS.kInterrupt):
                break
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
        return Answer(-np.inf, [])

    def _proven(self, cost: np.ndarray, y: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> float:
        used, n = np.flatnonzero(y), len(cost)
        matrix = self.rows.matrix[used]
        column_starts = np.append(0, np.cumsum(np.bincount(matrix.indices, minlength=n)))
        pattern = whole(matrix.indptr), column_starts, whole(matrix.indices)
        numbers = map(rows_of, (matrix.data, self.rows.lo[used], self.rows.hi[used], lo, hi))
        rows = Constraints(len(used), n, *pattern, *numbers)
        slope, size = np.empty((2, n))
        given = rows, rows_of(cost), False, y[used], FREE_MASTER_COST, slope, size
        return float(affine_minimum(portable.run(minorant, matrix.nnz + 8 * n, *given), slope, lo, hi))

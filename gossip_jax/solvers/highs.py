"""Single programs for HiGHS: a mixed-integer one, and a growing LP that certifies its bounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import highspy
import numpy as np
from highspy import HighsModelStatus as Status
from highspy.highs import HighsCallback
from scipy.sparse import csr_array, diags_array, vstack

from gossip_jax.compiler import portable, rows_of, whole
from gossip_jax.kernels.certificate import Constraints, minorant
from gossip_jax.kernels.highs.instances import LARGE_LP, LARGE_MIP, detached_if, new_highs, run
from gossip_jax.model import affine_minimum
from gossip_jax.model.scales.units import SMALL, power_of_four
from gossip_jax.operations import Interval
from gossip_jax.runtime.context import current_runtime
from gossip_jax.runtime.detached import Abandoned, Detached
from gossip_jax.tolerances import FREE_MASTER_COST

_BOUNDED = (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
_SMALLEST = 2e-9  # HiGHS drops entries below 1e-9
_LARGEST = 1e12  # and refuses rows with one of 1e15
_SMALLEST_TRUSTED = 1e-6  # in a mixed-integer program, whose bound is not recomputed
_LEAST_SHARE = 1e-8  # likewise for a term's range, as a share of an integer's coefficient in its row
_NARROWEST = 1e-5  # narrower columns are fixed: over them, HiGHS has called feasible programs infeasible
_NEGLIGIBLE = 1e-10  # far below HiGHS's own tolerance
_LARGEST_ROW = 2.0**24  # beyond this, rounding in a row nears the absolute tolerance
_MIP_TOLERANCE = 1e-7  # a tenth of the checker's
_LP_TOLERANCE = 1e-8  # a tenth of HiGHS's default
_PIVOTS_EACH = 50  # for each row and column, beyond which the simplex method is cycling
_FEWEST_PIVOTS = 5000
_LONG_SOLVE = 20_000  # entries from which an LP is worth interrupting
# The effort between two reports of a mixed-integer search, in nanoseconds for each entry, as fitted.
_EARLY_NODES = 20
_EARLY_ENTRY = 1500
_LATE_ENTRY = 300


class Clock(Protocol):
    @property
    def seconds_left(self) -> float: ...

    def expired(self) -> bool: ...


class LinearRows(NamedTuple):
    matrix: csr_array
    lo: np.ndarray
    hi: np.ndarray


class HighsAnswer(NamedTuple):
    bound: float  # +inf if infeasible, -inf if the solve showed nothing
    points: list[np.ndarray]  # best first
    duals: np.ndarray | None = None
    nodes: int = 0  # of a mixed-integer search


def sparse(table: np.ndarray) -> csr_array:
    """Convert a dense table. SciPy takes several times as long on the few rows of a round of cuts."""
    row, col = table.nonzero()
    starts = np.searchsorted(row, np.arange(len(table) + 1))
    return csr_array((table[row, col], col.astype(np.int32), starts.astype(np.int32)), table.shape)


def stacked(parts: list[LinearRows]) -> LinearRows:
    matrices, lo, hi = zip(*parts, strict=True)
    return LinearRows(vstack(matrices, format="csr"), np.concatenate(lo), np.concatenate(hi))


def _balanced(rows: LinearRows) -> LinearRows:
    """Bring each row's largest entry within [1/2, _LARGEST_ROW], by a power of two."""
    matrix = csr_array(rows.matrix, copy=True)
    row = np.repeat(np.arange(len(rows.lo)), np.diff(matrix.indptr))
    largest = np.zeros(len(rows.lo))
    np.maximum.at(largest, row, np.abs(matrix.data))
    power = np.ldexp(1.0, np.frexp(largest)[1])
    factor = np.nan_to_num(np.clip(power, 1, _LARGEST_ROW) / power, nan=1.0, posinf=1.0)
    matrix.data *= factor[row]
    return LinearRows(matrix, rows.lo * factor, rows.hi * factor)


def _column_units(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return powers of two that enlarge the tiny columns, on which HiGHS's tolerance gives false bounds."""
    reach = np.maximum(abs(lo), abs(hi))
    return np.where((reach > _NEGLIGIBLE) & (reach < SMALL), power_of_four(reach), 1.0)


def _loosened(rows: LinearRows, play: np.ndarray) -> LinearRows:
    """Relax the rows to allow for each column being off by its `play`."""
    room = abs(rows.matrix) @ play
    room[room < _NEGLIGIBLE] = 0.0  # so that equations stay equations
    return LinearRows(rows.matrix, rows.lo - room, rows.hi + room)


def _least_trusted(rows: LinearRows, width: np.ndarray, integer: np.ndarray) -> np.ndarray:
    """Return for each entry the size below which a big-M in its row may hide it from HiGHS."""
    matrix = rows.matrix
    row = np.repeat(np.arange(len(rows.lo)), np.diff(matrix.indptr))
    big_m = np.zeros(len(rows.lo))
    np.maximum.at(big_m, row, np.abs(matrix.data) * integer[matrix.indices])
    hidden = _LEAST_SHARE * big_m[row] / np.where(width > 0, width, np.inf)[matrix.indices]
    return np.maximum(_SMALLEST_TRUSTED, hidden)


def _moderated(
    rows: LinearRows, lo: np.ndarray, hi: np.ndarray, smallest: float | np.ndarray = _SMALLEST
) -> LinearRows:
    """Relax the rows until HiGHS would silently change nothing: tiny terms move to the sides."""
    matrix = rows.matrix
    size = np.abs(matrix.data)
    row, col = np.repeat(np.arange(len(rows.lo)), np.diff(matrix.indptr)), matrix.indices
    broken = (np.bincount(row, ~(size < _LARGEST), len(rows.lo)) > 0) | np.isnan(rows.lo) | np.isnan(rows.hi)
    tiny = np.flatnonzero((size < smallest) & (size > 0))
    ends = np.sort(matrix.data[tiny] * np.stack([lo[col[tiny]], hi[col[tiny]]]), axis=0)
    row_lo = rows.lo - np.bincount(row[tiny], ends[1], len(rows.lo))
    row_hi = rows.hi - np.bincount(row[tiny], ends[0], len(rows.lo))
    gone = (size < smallest) | broken[row]
    if gone.any():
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
    highs: highspy.Highs, clock: Clock, interrupts: list[HighsCallback], detached: Detached | None
) -> Status:
    """Run on the clock. An `Abandoned` run keeps its `interrupts`, to stop as soon as it can."""
    highs.setOptionValue("time_limit", highs.getRunTime() + clock.seconds_left)
    for hook in interrupts:
        hook.subscribe(lambda event: event.interrupt(clock.expired()))
    try:
        run(highs, detached)
        status = highs.getModelStatus()
    except (RuntimeError, ValueError, MemoryError):
        status = Status.kSolveError
    for hook in interrupts:
        hook.clear()
    return status


def _finite(points: list[np.ndarray]) -> list[np.ndarray]:
    return [x for x in points if np.isfinite(x).all()]


def _scaled_mip(
    rows: LinearRows, box: Interval, cost: np.ndarray, integer: np.ndarray, offset: float, unit: np.ndarray
) -> highspy.Highs | None:
    """Load a relaxation that HiGHS can be trusted with, with columns in `unit`. Return None if none is."""
    lo, hi = box.lo / unit, box.hi / unit
    cost = cost * unit
    rows = _balanced(rows._replace(matrix=rows.matrix @ diags_array(unit)))
    narrow = (lo < hi) & (hi - lo < _NARROWEST)
    play = np.where(narrow, (hi - lo) / 2, 0.0)
    offset -= float(np.abs(cost) @ play)
    lo, hi = lo + play, np.where(narrow, lo + play, hi)
    faint = np.abs(cost) < _SMALLEST_TRUSTED  # HiGHS takes these for zero, however wide their columns
    offset += float(affine_minimum(0.0, cost[faint], lo[faint], hi[faint]))
    if not (np.all(np.abs(cost) < _LARGEST) and np.isfinite(offset)):
        return None
    highs = new_highs()
    columns = np.arange(len(cost))
    highs.addVars(len(cost), np.where(lo > -_LARGEST, lo, -np.inf), np.where(hi < _LARGEST, hi, np.inf))
    highs.changeColsCost(len(cost), columns, np.where(faint, 0.0, cost))
    highs.changeObjectiveOffset(offset)
    highs.changeColsIntegrality(len(cost), columns, integer.astype(np.uint8))
    rows = _loosened(rows, play)
    rows = _moderated(rows, lo, hi, _least_trusted(rows, hi - lo, integer))
    return highs if _add_rows(highs, rows) else None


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
) -> HighsAnswer:
    """Minimise, and show `watch` each new bound and point. With no integer column there is no bound."""
    if np.any(lo > hi):
        return HighsAnswer(np.inf, [])
    unit = _column_units(lo, hi)
    highs = _scaled_mip(rows, Interval(lo, hi), cost, integer, offset, unit)
    if highs is None:
        return HighsAnswer(-np.inf, [])
    for name, value in {"mip_feasibility_tolerance": _MIP_TOLERANCE, **settings}.items():
        highs.setOptionValue(name, value)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / unit[: len(start)])
    detached = detached_if(rows.matrix.nnz > LARGE_MIP or watch is not None)  # a watcher may run HiGHS too
    points: list[np.ndarray] = []

    def tell(bound: float, x: np.ndarray | None) -> None:
        if watch and detached:
            detached.relay(partial(watch, bound, x))
        elif watch:
            watch(bound, x)

    def found(event: highspy.HighsCallbackEvent) -> None:
        points.insert(0, unit * event.data_out.mip_solution)
        tell(-np.inf, points[0])

    def progress(event: highspy.HighsCallbackEvent) -> None:
        if runtime and watch:  # it may have to give way before its end, when its iterations are charged
            is_early = event.data_out.mip_node_count < _EARLY_NODES
            runtime.counters.charge((_EARLY_ENTRY if is_early else _LATE_ENTRY) * rows.matrix.nnz)
        tell(event.data_out.mip_dual_bound, None)

    runtime = current_runtime.get()
    highs.cbMipImprovingSolution.subscribe(found)
    highs.cbMipInterrupt.subscribe(progress)
    try:
        status = _run(highs, clock, [highs.cbMipInterrupt], detached)
        if status not in _BOUNDED:  # presolve is the usual culprit of a failure, or of a false "infeasible"
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            status = _run(highs, clock, [highs.cbMipInterrupt], detached)
    except Abandoned:
        return HighsAnswer(-np.inf, _finite(points.copy()))
    highs.cbMipImprovingSolution.clear()
    cutoff = float(settings.get("objective_bound", np.inf))
    if status == Status.kInfeasible:
        return HighsAnswer(cutoff, [])
    info = highs.getInfo()
    if highs.getSolution().value_valid and info.primal_solution_status == highspy.kSolutionStatusFeasible:
        points.insert(0, unit * highs.getSolution().col_value)
    bound = min(info.mip_dual_bound, cutoff)
    proven = status in _BOUNDED and integer.any() and bound < np.inf  # an LP leaves this bound at zero
    return HighsAnswer(bound if proven else -np.inf, _finite(points), nodes=max(info.mip_node_count, 1))


class GrowingLp:
    """An LP that is solved again from its last basis. Its bounds are recomputed from the duals."""

    def __init__(self, lo: np.ndarray, hi: np.ndarray, clock: Clock, presolve: bool = False) -> None:
        """Start without rows. `presolve` suits a large LP, and applies until there is a basis."""
        self.lo, self.hi = lo, hi
        self._clock = clock
        self._parts = [LinearRows(csr_array((0, len(lo))), np.zeros(0), np.zeros(0))]
        self.height = 0
        self._highs = new_highs()
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", _LP_TOLERANCE)
        self._highs.addVars(len(lo), lo, hi)

    @property
    def rows(self) -> LinearRows:
        if len(self._parts) > 1:
            self._parts = [stacked(self._parts)]
        return self._parts[0]

    @property
    def iterations(self) -> int:
        """Return the simplex iterations of the latest solve."""
        return self._highs.getInfo().simplex_iteration_count

    def tableau_multipliers(self, columns: np.ndarray) -> np.ndarray:
        """Return the rows of the basis's inverse that belong to those of the columns that are basic."""
        basic = self._highs.getBasicVariables()[1] if self.rows.matrix.nnz else []  # it crashes on none
        rows = [self._highs.getBasisInverseRow(k)[1] for k in np.flatnonzero(np.isin(basic, columns))]
        return np.reshape(rows, (len(rows), self.height))

    def add(self, rows: LinearRows) -> bool:
        rows = _moderated(rows, self.lo, self.hi)
        added = _add_rows(self._highs, rows)
        if added:
            self._parts.append(rows)
            self.height += len(rows.lo)
        return added

    def keep(self, kept: np.ndarray) -> None:
        """Delete the rows that a mask leaves out. The basis survives if none of them is active."""
        rows = self.rows
        gone = np.flatnonzero(~kept).astype(np.int32)
        self._highs.deleteRows(len(gone), gone)
        self._parts = [LinearRows(rows.matrix[kept], rows.lo[kept], rows.hi[kept])]
        self.height -= len(gone)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        self.lo, self.hi = lo, hi
        self._highs.changeColsBounds(len(lo), np.arange(len(lo)), lo, hi)

    def limit_row(self, row: int, most: float) -> None:
        self.rows.hi[row] = most
        self._highs.changeRowBounds(row, self.rows.lo[row], most)

    def minimise(self, cost: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> HighsAnswer:
        """Minimise, and prove the bound over the box (lo, hi), which must hold a minimiser if any exists."""
        highs = self._highs
        entries = self.rows.matrix.nnz
        if highs.getNumCol() < len(cost):  # its predecessor was abandoned
            return HighsAnswer(-np.inf, [])
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        pivots = _FEWEST_PIVOTS + _PIVOTS_EACH * (self.height + len(cost))
        highs.setOptionValue("simplex_iteration_limit", pivots)
        interrupts = [highs.cbSimplexInterrupt] if entries > _LONG_SOLVE else []
        for _ in range(2):  # the second time from scratch
            try:
                status = _run(highs, self._clock, interrupts, detached_if(entries > LARGE_LP))
            except Abandoned:
                self._highs = new_highs()
                break
            if status == Status.kOptimal:
                solution = highs.getSolution()
                duals = np.array(solution.row_dual)
                return HighsAnswer(
                    self._proven(cost, duals, lo, hi), _finite([np.array(solution.col_value)]), duals
                )
            if status == Status.kInfeasible:
                empty = np.diff(self.rows.matrix.indptr) == 0
                if np.any(empty & ((self.rows.lo > 0) | (self.rows.hi < 0))):
                    return HighsAnswer(np.inf, [])
                if self._proven(0 * cost, np.array(highs.getDualRay()[2]), lo, hi) > 0:
                    return HighsAnswer(np.inf, [])
            if status in (Status.kTimeLimit, Status.kInterrupt):
                break
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
        return HighsAnswer(-np.inf, [])

    def _proven(self, cost: np.ndarray, y: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> float:
        used = np.flatnonzero(y)
        n = len(cost)
        matrix = self.rows.matrix[used]
        column_starts = np.append(0, np.cumsum(np.bincount(matrix.indices, minlength=n)))
        pattern = whole(matrix.indptr), column_starts, whole(matrix.indices)
        numbers = map(rows_of, (matrix.data, self.rows.lo[used], self.rows.hi[used], lo, hi))
        rows = Constraints(len(used), n, *pattern, *numbers)
        slope, size = np.empty((2, n))
        given = rows, rows_of(cost), False, y[used], FREE_MASTER_COST, slope, size
        return float(affine_minimum(portable.run(minorant, matrix.nnz + 8 * n, *given), slope, lo, hi))

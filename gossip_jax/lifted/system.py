"""The form in which the search sees scenarios: rows and terms over columns, with a table of numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.lifted.coefficients import Coefficients, differs, extreme
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.model import Group
from gossip_jax.operations import Interval
from gossip_jax.tolerances import LEAST_SIZE


def _by_lane(table: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return a fresh (items, lanes) array from a table that is (members or 1, items)."""
    return (np.repeat(table, len(members), axis=0) if len(table) == 1 else table[members]).T


def side_by_side(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Join tables (members or 1, items) along their items."""
    members = max(len(table) for table in tables)
    return np.concatenate([np.broadcast_to(table, (members, table.shape[1])) for table in tables], axis=1)


class Origin(NamedTuple):
    """Where a system's members and columns lie in the problem."""

    group: Group
    members: np.ndarray
    columns: np.ndarray  # of the tape; its number of columns, for one that presolve added


@dataclass(frozen=True, eq=False)
class System:
    """Scenarios of one structure. Columns are the first stage, the other inputs, then auxiliaries.

    The last row is the objective, less `offset`; its entries begin with every first-stage column, so that
    multipliers can be added to it. Tables are (members or 1, items).
    """

    structure: Structure
    scenarios: np.ndarray  # (members,): their numbers in the problem
    first: int
    coefficients: Coefficients
    row_lo: np.ndarray
    row_hi: np.ndarray
    offset: np.ndarray  # (members,)
    lo: np.ndarray  # (members, columns)
    hi: np.ndarray
    implied: np.ndarray  # (rows,): follows from the other rows and the terms
    origin: Origin | None  # None for an extensive form
    inputs_of: Callable[[np.ndarray], np.ndarray]  # from points (k, columns) to the points that `check` takes
    check: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # see model.problem.Checker

    def __post_init__(self) -> None:
        for name in "row_lo", "row_hi", "lo", "hi":  # the kernels read each member's row in one piece
            object.__setattr__(self, name, rows_of(getattr(self, name)))

    @property
    def members(self) -> int:
        return len(self.scenarios)

    @property
    def is_recourse(self) -> bool:
        """Return whether these are several scenarios at one first stage, whose trees are much alike."""
        return self.first == 0 and self.members > 1

    @cached_property
    def values(self) -> np.ndarray:
        """Return the coefficients as a table to be read only. It is large, so the search takes `rows`."""
        return self.coefficients.table()

    @property
    def hull(self) -> Interval:
        """Return the smallest box (columns,) that holds every member's."""
        return Interval(extreme(np.minimum, self.lo), extreme(np.maximum, self.hi))

    @property
    def has_open_operands(self) -> bool:
        """Return whether some term has an operand without a bound."""
        return bool(self.structure.terms) and bool(np.isinf(self.hull)[:, self.structure.operands].any())

    @cached_property
    def open_integers(self) -> np.ndarray:
        """Return the mask of the integer columns that some member leaves a choice of."""
        return self.structure.integer & np.any(self.lo < self.hi, axis=0)

    @cached_property
    def objective_entries(self) -> slice:
        return slice(int(self.structure.pattern.by_row.starts[-2]), self.structure.pattern.entries)

    @property
    def first_stage_cost(self) -> np.ndarray:
        """Return the first stage's coefficients in the objective: (members, first)."""
        cost = self.coefficients.take(self.objective_entries).table()[:, : self.first]
        return np.broadcast_to(cost, (self.members, self.first))

    @cached_property
    def _steepest_cost(self) -> np.ndarray:
        return np.maximum(*np.abs(self.coefficients.take(self.objective_entries).range))

    def cost_reach(self, x: np.ndarray) -> np.ndarray:
        """Return how far the cost of points (k, columns) may change if each column moves by its own size."""
        columns = self.structure.pattern.col[self.objective_entries]
        sizes = (np.abs(x[:, columns]) + LEAST_SIZE) * ~self.structure.integer[columns]
        return (sizes * self._steepest_cost).sum(axis=1)

    @property
    def own_rows(self) -> np.ndarray:
        """Return the mask of the rows in which the members differ."""
        pattern = self.structure.pattern
        varying_entries = np.bincount(pattern.row, self.coefficients.varies, pattern.shape[0])
        return differs(self.row_lo, self.row_hi) | (varying_entries > 0)

    @cached_property
    def first_stage_rows(self) -> np.ndarray:
        """Return the mask of the constraints on first-stage columns alone."""
        pattern = self.structure.pattern
        mask = np.bincount(pattern.row, pattern.col >= self.first, pattern.shape[0]) == 0
        mask[-1] = False
        return mask

    def rows(
        self, members: np.ndarray, ceiling: np.ndarray | None = None, multipliers: np.ndarray | None = None
    ) -> Rows:
        """Return rows by lane. The objective gains `multipliers` (lanes, first), and is under `ceiling`."""
        lo, hi = _by_lane(self.row_lo, members), _by_lane(self.row_hi, members)
        rows = Rows(self.coefficients.lanes(members), lo, hi)
        if multipliers is not None:
            start = self.objective_entries.start
            rows.values[start : start + self.first] += multipliers.T
        if ceiling is not None:
            rows.hi[-1] = np.nextafter(ceiling - self.offset[members], np.inf)
        return rows

    def cost(self, rows: Rows) -> np.ndarray:
        """Return the objective row as a dense (columns, lanes) array."""
        cost = np.zeros((self.structure.columns, rows.values.shape[1]), order="F")
        cost[self.structure.pattern.col[self.objective_entries]] = rows.values[self.objective_entries]
        return cost

    def some(
        self, members: np.ndarray, ceiling: np.ndarray | None = None, multipliers: np.ndarray | None = None
    ) -> "System":
        """Return these members with their `rows`, as a system that can be bounded but checks no points."""
        values, row_lo, row_hi = (table.T for table in self.rows(members, ceiling, multipliers))
        own = {name: getattr(self, name)[members] for name in ("scenarios", "offset", "lo", "hi")}
        return replace(
            self, coefficients=Coefficients.of(values), row_lo=row_lo, row_hi=row_hi, origin=None, **own
        )

    def taken(self, members: np.ndarray) -> "System":
        """Return these members, which may repeat, as a system that can be searched."""
        return replace(self.some(members), check=lambda lanes, points: self.check(members[lanes], points))

    def within(self, box: Interval) -> "System":
        """Return the same system over other bounds (members, columns)."""
        return replace(self, lo=box.lo, hi=box.hi)

    def with_rows(
        self, row: np.ndarray, col: np.ndarray, values: np.ndarray, lo: np.ndarray, hi: np.ndarray
    ) -> "System":
        """Insert implied rows before the objective; `row` counts from zero and is sorted."""
        old = self.structure.pattern
        cut = self.objective_entries.start
        last = old.shape[0] - 1
        added = lo.shape[1]
        rows = np.concatenate([old.row[:cut], last + row, old.row[cut:] + added])
        pattern = Pattern(rows, np.insert(old.col, cut, col), (last + added + 1, old.shape[1]))
        return replace(
            self,
            structure=replace(self.structure, pattern=pattern),
            coefficients=Coefficients.of(side_by_side([self.values[:, :cut], values, self.values[:, cut:]])),
            row_lo=side_by_side([self.row_lo[:, :last], lo, self.row_lo[:, last:]]),
            row_hi=side_by_side([self.row_hi[:, :last], hi, self.row_hi[:, last:]]),
            implied=np.concatenate([self.implied[:last], np.ones(added, bool), [False]]),
        )

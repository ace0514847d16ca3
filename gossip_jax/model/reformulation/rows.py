"""The linear rows of a lifted model.

The user's constraints get the allowance for rounding that the checker makes too. Duplicates are merged, and
rows that the bounds imply are dropped.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph, ties
from gossip_jax.model.checker import GraphChecker, RowScales
from gossip_jax.model.formulation import Formulation, Row, largest, table
from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, direction, equals, variable_part
from gossip_jax.model.scales.units import Units, at_origin, row_sizes, unit_for
from gossip_jax.model.tape import Affine
from gossip_jax.runtime import paced
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY

_MOST_NAMES = 3  # of merged rows that are kept for messages, which should stay short
_RESIDUE = 1e-9  # the most that rounding leaves of a zero, itself and relative to the row's terms


@dataclass
class LinearRow:
    """`lo <= form <= hi`."""

    name: str
    form: Form  # without a constant
    lo: Number
    hi: Number

    def sides_for(self, ratio: float) -> tuple[Number, Number]:
        """Return the bounds that the row puts on `ratio * form`."""
        return (ratio * self.lo, ratio * self.hi) if ratio > 0 else (ratio * self.hi, ratio * self.lo)


def linear_row(columns: Columns, row: Row, left: Form, right: Form) -> LinearRow:
    form = columns.add(dict(left), right, -1.0)
    side = 0.0 - form.pop(ONE, 0.0)
    if not always(abs(side) < np.inf):
        raise ModelError(f"constraint {row.name} overflows when its constants are combined: rescale it")
    return LinearRow(row.name, form, side if row.equality else -np.inf, side)


def _residue(columns: Columns, row: LinearRow) -> Number:
    """Return the size of a side that should have been zero: it has few bits, and its terms dwarf it."""
    small = (row.hi != 0) & (abs(row.hi) < _RESIDUE)
    if always(small == 0) or not columns.is_affine(row.form):
        return 0.0
    for column, value in row.form.items():
        reach = abs(value) * columns.magnitude(column)
        small = small & (abs(row.hi) < _RESIDUE * reach) & (reach < np.inf)
    return compact(np.where(small & ties.is_residue(row.hi), abs(row.hi), 0.0))


def _passing(formulation: Formulation, columns: Columns, chosen: list[int], widths: np.ndarray) -> np.ndarray:
    """Tell for each member whether the checker accepts these rows, whose variables are fixed or cancel."""
    lo, hi = table(columns.lo), table(columns.hi)
    alone = replace(formulation, objective=graph.constant(0.0), rows=[formulation.rows[k] for k in chosen])
    scales = RowScales.plain(len(chosen))._replace(width=widths[chosen])
    check = GraphChecker(alone, lo, hi, Units.plain(columns.inputs), scales)
    members = np.arange(len(formulation.scenarios))
    points = np.broadcast_to(np.clip(1.0, lo, hi), (len(members), columns.inputs))
    return check(members, points)[1] <= FEASIBILITY


def linear_rows(
    formulation: Formulation, columns: Columns, forms: list[Form]
) -> tuple[list[LinearRow], RowScales]:
    """Make the rows from the forms of both sides of each. The scales' units are left at 1."""
    parts = list(zip(formulation.rows, forms[::2], forms[1::2], strict=True))
    rows = [linear_row(columns, *part) for part in paced(parts)]
    constants = largest([row.hi for row in rows])
    widths = ties.doubts([row.hi for row in rows], [row.equality for row in formulation.rows])
    for k, (row, (_, left, right)) in enumerate(paced(zip(rows, parts, strict=True))):
        widths[k] += ties.sum_error(right.get(ONE, 0.0), -left.get(ONE, 0.0)) + _residue(columns, row)
        if not always(widths[k] == 0):
            row.lo, row.hi = compact(row.lo - widths[k]), compact(row.hi + widths[k])
    scales = RowScales(np.ones(len(rows)), constants, largest(widths))
    failing = [k for k, row in enumerate(rows) if not (row.form or always((row.lo <= 0) & (row.hi >= 0)))]
    if failing:
        passing = _passing(formulation, columns, failing, scales.width)
        for k in failing:
            row = rows[k]
            row.lo = compact(np.where(passing, np.minimum(row.lo, 0.0), row.lo))
            row.hi = compact(np.where(passing, np.maximum(row.hi, 0.0), row.hi))
        scales.constant[failing] = 0.0
    return rows, scales


def in_units(scales: RowScales, rows: Affine, columns: Units, integer: np.ndarray) -> RowScales:
    """Give the scales the rows' units, and room for the rounding of their sides when the origin moves."""
    size = row_sizes(rows, columns, integer)
    unit = np.where(size < 1, size, unit_for(size))
    offsets = at_origin(rows, columns.origin, np.abs).max(axis=0)
    width = scales.width + np.minimum(DATA_ROUNDING * offsets, FEASIBILITY * unit)
    return scales._replace(unit=unit, width=width)


def moved(columns: Columns, sides: tuple[Number, Number], constant: Number) -> tuple[Number, Number]:
    """Shift a form's bounds by the constant that is added to it, and widen them where the two cancel."""
    lo, hi = sides
    if equals(constant, 0.0):
        return lo + constant, hi + constant
    return lo + constant - columns.sum_error(lo, constant), hi + constant + columns.sum_error(hi, constant)


def _is_implied(columns: Columns, row: LinearRow) -> bool:
    if not columns.is_affine(row.form):
        return False
    lo, hi = columns.range(row.form)
    return always(row.lo <= lo) and always(hi <= row.hi)


def distinct_rows(columns: Columns, rows: list[LinearRow]) -> list[LinearRow]:
    """Merge rows that are multiples of each other, unless they contradict each other."""
    kept: list[LinearRow] = []
    first: dict[Hashable, tuple[LinearRow, Number]] = {}
    supports = Counter(frozenset(row.form) for row in paced(rows))
    for row in paced(rows):
        if _is_implied(columns, row):
            continue
        if row.form and supports[frozenset(row.form)] > 1:
            key, lead = direction(row.form)
            twin, twin_lead = first.setdefault(key, (row, lead))
            if twin is not row:
                lo, hi = row.sides_for(twin_lead / lead)
                lo, hi = np.maximum(lo, twin.lo), np.minimum(hi, twin.hi)
                if always(lo <= hi):
                    if twin.name.count(", ") + 1 < _MOST_NAMES:
                        twin.name += f", {row.name}"
                    twin.lo, twin.hi = compact(lo), compact(hi)
                    continue
        kept.append(row)
    return kept


def rows_on_sums(columns: Columns, rows: list[LinearRow]) -> dict[int, list[LinearRow]]:
    """Restate on each sum column the rows that bound it: `x - y >= 1` then keeps `1 / (x - y)` finite."""
    sums: dict[Hashable, list[tuple[int, Number]]] = {}
    for column, definition in enumerate(paced(columns.definitions)):
        if definition.kind == "sum" and len(definition.args) > 1:
            key, lead = direction(variable_part(definition.data))
            sums.setdefault(key, []).append((column, lead))
    restated: dict[int, list[LinearRow]] = {}
    for row in paced(rows):
        if sums and len(row.form) > 1:
            key, row_lead = direction(row.form)
            for column, lead in sums.get(key, ()):
                lo, hi = moved(columns, row.sides_for(lead / row_lead), columns.expand(column).get(ONE, 0.0))
                restated.setdefault(column, []).append(LinearRow(row.name, {column: 1.0}, lo, hi))
    return restated

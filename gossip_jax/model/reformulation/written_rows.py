"""The user's constraints as linear rows, with the allowance for rounding that the checker makes too."""

from dataclasses import replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph, ties
from gossip_jax.model.checker import GraphChecker, RowScales
from gossip_jax.model.formulation import Formulation, Row, largest, table
from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.reformulation.columns import ONE, Columns, Form
from gossip_jax.model.reformulation.rows import LinearRow
from gossip_jax.model.scales.units import Units, at_origin, row_sizes, unit_for
from gossip_jax.model.tape import Affine
from gossip_jax.runtime.pacing import paced
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY

_RESIDUE = 1e-9  # the most that rounding leaves of a zero, itself and relative to the row's terms


def _linear_row(columns: Columns, row: Row, left: Form, right: Form) -> LinearRow:
    form = columns.add(dict(left), right, -1.0)
    side = 0.0 - form.pop(ONE, 0.0)
    if not always(abs(side) < np.inf):
        raise ModelError(f"constraint {row.name} overflows when its constants are combined: rescale it")
    return LinearRow(row.name, form, side if row.equality else -np.inf, side)


def _residue(columns: Columns, row: LinearRow) -> Number:
    """The size of a side that should have been zero: it has hardly any bits, and its terms dwarf it."""
    small = (row.hi != 0) & (abs(row.hi) < _RESIDUE)
    if always(small == 0) or not columns.is_affine(row.form):
        return 0.0
    for column, value in row.form.items():
        reach = abs(value) * np.maximum(abs(columns.lo[column]), abs(columns.hi[column]))
        small = small & (abs(row.hi) < _RESIDUE * reach) & (reach < np.inf)
    return compact(np.where(small & ties.is_residue(row.hi), abs(row.hi), 0.0))


def _passing(formulation: Formulation, columns: Columns, chosen: list[int], widths: np.ndarray) -> np.ndarray:
    """(members,): whether the checker accepts these rows, whose variables are all fixed or cancel."""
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
    """From the forms of both sides of each row. The scales' units are left at 1."""
    parts = list(zip(formulation.rows, forms[::2], forms[1::2], strict=True))
    rows = [_linear_row(columns, *part) for part in paced(parts)]
    constants = largest([row.hi for row in rows])
    widths = ties.doubts([row.hi for row in rows], [row.equality for row in formulation.rows])
    for k, (row, (_, left, right)) in enumerate(paced(zip(rows, parts, strict=True))):
        widths[k] += ties.sum_error(right.get(ONE, 0.0), -left.get(ONE, 0.0)) + _residue(columns, row)
        if columns.rewrites and not always(widths[k] == 0):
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
    """With the rows' units, and with room for the rounding of their sides when the origin moves."""
    size = row_sizes(rows, columns, integer)
    unit = np.where(size < 1, size, unit_for(size))
    offsets = at_origin(rows, columns.origin, np.abs).max(axis=0)
    return scales._replace(
        unit=unit, width=scales.width + np.minimum(DATA_ROUNDING * offsets, FEASIBILITY * unit)
    )

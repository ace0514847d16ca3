"""The linear rows of a lifted model, without duplicates and without those that the bounds imply."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gossip_jax.model import ties
from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, direction, equals, variable_part
from gossip_jax.runtime.pacing import paced


@dataclass
class LinearRow:
    """`lo <= form <= hi`."""

    name: str
    form: Form  # without a constant
    lo: Number
    hi: Number

    def sides_for(self, ratio: float) -> tuple[Number, Number]:
        """The bounds that the row puts on `ratio * form`."""
        return (ratio * self.lo, ratio * self.hi) if ratio > 0 else (ratio * self.hi, ratio * self.lo)


def moved(columns: Columns, sides: tuple[Number, Number], constant: Number) -> tuple[Number, Number]:
    """The bounds on a form once the constant is added to it, widened where the two all but cancel."""
    lo, hi = sides
    if not columns.rewrites or equals(constant, 0.0):
        return lo + constant, hi + constant
    return lo + constant - ties.sum_error(lo, constant), hi + constant + ties.sum_error(hi, constant)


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
                    twin.name += f", {row.name}" if twin.name.count(", ") < 2 else ""
                    twin.lo, twin.hi = compact(lo), compact(hi)
                    continue
        kept.append(row)
    return kept


def rows_on_sums(columns: Columns, rows: list[LinearRow]) -> dict[int, list[LinearRow]]:
    """The rows that bound a sum column, restated on it: `x - y >= 1` then keeps `1 / (x - y)` finite."""
    sums: dict[Hashable, list[tuple[int, Number]]] = {}
    for column, definition in enumerate(paced(columns.definitions)):
        if definition.kind == "sum" and len(definition.args) > 1:
            key, lead = direction(variable_part(definition.data))
            sums.setdefault(key, []).append((column, lead))
    restated: dict[int, list[LinearRow]] = {}
    for row in paced(rows) if sums else ():
        if len(row.form) > 1:
            key, row_lead = direction(row.form)
            for column, lead in sums.get(key, ()):
                lo, hi = moved(columns, row.sides_for(lead / row_lead), columns.expand(column).get(ONE, 0.0))
                restated.setdefault(column, []).append(LinearRow(row.name, {column: 1.0}, lo, hi))
    return restated

"""Bounds from growth: a sum such as `x**4 - 3 x**2 + x` is bounded below because its leading term wins.

Let G be the part of a row that can rise for ever but not fall, less its least value, and T = max(1, G).
Orders of growth `column <= factor * T ** order` spread from G through the terms and equations, as bounds do
in propagation. Let H be the entries that can fall for ever, but at an order below 1. Then `G / 2 + H` has a
least value, and the row with that value in its place is implied. It bounds the relaxation, and through it a
limit on the row, such as the incumbent's on the objective, propagates to G and on to the variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import Coefficients, Pattern, System, side_by_side
from gossip_jax.operations import Interval
from gossip_jax.presolve.editing import SparseRow, row_of, with_columns, with_rows
from gossip_jax.presolve.growth_orders import HIGHEST_ORDER, ROUNDED_UP, Orders
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.presolve.trial import affordable, root_lp
from gossip_jax.runtime import Step

_DEEPEST = 1e30  # a least value that lies further down bounds nothing in an LP


class _Side(NamedTuple):
    """The sum `sign * row`, which is held down, and its entries by what they can do."""

    row: int
    sign: float
    rising: np.ndarray  # numbers of entries
    falling: np.ndarray


@dataclass(frozen=True)
class Growth(Step[Presolving]):
    name = "growth"
    effort: float = 2e5  # rows tried times the entries of all

    def applies(self, site: Presolving) -> bool:
        lo, hi = site.system.hull
        return not np.isfinite(hi - lo)[site.system.structure.results].all()

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        box = system.hull
        sides = _sides(system, box)[: max(1, int(self.effort / system.structure.pattern.entries))]
        found = [(side, *parts) for side in sides if (parts := _absorbed(system, box, side))]
        if not found:
            return
        falling = system.structure.pattern.col[np.concatenate([slow for _, slow, _ in found])]
        linear = not np.isin(falling, system.structure.results).any()
        if linear and affordable(system) and root_lp(system, site.backend).bound[0] > -np.inf:
            return  # tangents already hold it
        rows = [_implied(system, *one) for one in found]
        side, _, least = found[0]
        if side.row == system.structure.pattern.shape[0] - 1:
            system = _with_objective_column(system)
            rows[0] = SparseRow(rows[0].entries | {system.structure.columns - 1: -1.0}, -np.inf, -least)
        yield with_ranges(with_rows(system, rows), site.backend)


def _sides(system: System, box: Interval) -> list[_Side]:
    """Find the sides in which a term can rise for ever and something can fall, the objective's first."""
    pattern = system.structure.pattern
    sides = []
    is_result = np.isin(pattern.col, system.structure.results)
    no_lo, no_hi = (np.isinf(ends)[pattern.col] for ends in box)
    for sign, limit in (1.0, system.row_hi), (-1.0, system.row_lo):
        least, most = (sign * system.values).min(axis=0), (sign * system.values).max(axis=0)
        falling = ((most > 0) & no_lo) | ((least < 0) & no_hi)
        rising = ~falling & (((least > 0) & no_hi) | ((most < 0) & no_lo))
        held = np.isfinite(limit).any(axis=0)
        held[-1] = sign > 0
        for i in np.intersect1d(pattern.row[rising & is_result], pattern.row[falling & held[pattern.row]]):
            own = pattern.row == i
            sides.append(_Side(int(i), sign, np.flatnonzero(own & rising), np.flatnonzero(own & falling)))
    return sorted(sides, key=lambda side: -side.row)


def _absorbed(system: System, box: Interval, side: _Side) -> tuple[np.ndarray, float] | None:
    """Return the entries of H, and a number below `G / 2 + H` with G's least value put back."""
    a = side.sign * system.values[:, side.rising]
    upper = a[0] > 0
    rising = system.structure.pattern.col[side.rising]
    start = np.where(upper, box.lo[rising], -box.hi[rising])  # of each column, turned to rise
    orders = Orders(system, box)
    reach = np.maximum(start, 0) + 1 / np.abs(a).min(axis=0)
    orders.take(np.where(upper, 1, 0), rising, reach, np.ones(len(rising)))
    orders.spread()

    values = side.sign * system.values[:, side.falling]
    falling = system.structure.pattern.col[side.falling]
    factor, order = orders.fall(values.min(axis=0), values.max(axis=0), falling)
    slow = order < HIGHEST_ORDER
    if not slow.any():
        return None
    order, factor = np.maximum(order[slow], 0), factor[slow]
    # Beyond this T each entry is within its share of G / 2; before it, it is no lower than it is there.
    turn = np.maximum(1, 2 * len(order) * factor * ROUNDED_UP) ** (1 / (1 - order))
    fall = (factor * turn**order).sum() + (np.abs(a).max(axis=0) * np.maximum(-start, 0)).sum() / 2
    return (side.falling[slow], -fall * ROUNDED_UP) if fall < _DEEPEST else None


def _implied(system: System, side: _Side, slow: np.ndarray, least: float) -> SparseRow:
    entries, lo, hi = row_of(system, side.row)
    halved = set(system.structure.pattern.col[side.rising].tolist())
    gone = set(system.structure.pattern.col[slow].tolist())
    entries = {j: side.sign * (a / 2 if j in halved else a) for j, a in entries.items() if j not in gone}
    limit = np.nextafter((hi if side.sign > 0 else -lo) - least, np.inf)
    return SparseRow({j: a for j, a in entries.items() if a.any()}, -np.inf, limit)


def _with_objective_column(system: System) -> System:
    """Make the objective a last column, so that rows can speak of it."""
    cost = {j: a for j, a in row_of(system, system.structure.pattern.shape[0] - 1).entries.items() if a.any()}
    column = system.structure.columns
    system = with_rows(with_columns(system, 1), [SparseRow(cost | {column: -1.0}, 0.0, 0.0)], implied=False)
    pattern = system.structure.pattern
    end = system.objective_entries.start + system.first
    values = side_by_side([system.values[:, :end], np.ones((1, 1))])
    values[:, end - system.first : end] = 0.0  # these entries stay, for multipliers
    row = np.append(pattern.row[:end], pattern.shape[0] - 1)
    col = np.append(pattern.col[:end], column)
    structure = replace(system.structure, pattern=Pattern(row, col, pattern.shape))
    return replace(system, structure=structure, coefficients=Coefficients.of(values))

"""Bounds for variables that would have to outgrow themselves, as under `y == exp(x)` and `x == 2 * y**2`.

Propagation only chases their lower bounds outwards. But let T be the largest of their magnitudes, or 1. If
each is at most `factor * T ** order` with an order below 1, then so is T, and that bounds it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import Interval
from gossip_jax.presolve.editing import SparseRow, entry_count, with_rows
from gossip_jax.presolve.growth_orders import HIGHEST_ORDER, ROUNDED_UP, Orders
from gossip_jax.presolve.ranges import narrowed, with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_FARTHEST = 1e15  # bound that is of any use, since no range is split beyond it


@dataclass(frozen=True)
class Runaways(Step[Presolving]):
    name = "runaways"
    effort: float = 1e5  # tries times the entries of all

    def applies(self, site: Presolving) -> bool:
        return site.system.has_open_operands

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        box = system.hull
        columns = np.flatnonzero(system.structure.operands & np.isinf(box.hi - box.lo))
        for _ in range(int(self.effort / entry_count(system))):
            orders = Orders(system, box)
            orders.take_size(columns, np.ones(len(columns)), np.ones(len(columns)))
            orders.spread()
            factor, order = orders.size(columns)
            is_slow = order < HIGHEST_ORDER
            if is_slow.all():
                most = np.max(np.maximum(factor, 1) ** (1 / (1 - np.maximum(order, 0)))) * ROUNDED_UP
                if most < _FARTHEST:
                    yield with_ranges(_within(system, columns, most), site.backend)
            if is_slow.all() or not is_slow.any():
                return
            columns = columns[is_slow]


def _within(system: System, columns: np.ndarray, most: float) -> System:
    """Limit the columns' magnitudes. Bounds may not cross, so a row says it where nothing is left."""
    lo, hi = system.hull
    if len(beyond := columns[np.maximum(lo, -hi)[columns] > most]):
        return with_rows(system, [SparseRow({beyond[0]: 1.0}, -most, most)])
    reach = np.full(len(lo), np.inf)
    reach[columns] = most
    return narrowed(system, Interval(-reach, reach))

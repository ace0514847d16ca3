"""The best feasible point of each tree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.jit import portable
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, FloatRows, Floats, Ints, rows_of, whole
from gossip_jax.runtime.schedule import Schedule
from gossip_jax.spatial.edges import has_edges, moved_inside, repaired
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.queries import Query
from gossip_jax.spatial.store import Store
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import FEASIBILITY

_NOTABLE = 1e-4  # relative gain


class Proven(NamedTuple):
    """Where the trees' bounds are kept, and the gap that is allowed at a value."""

    store: Store  # the open nodes
    floor: np.ndarray  # (trees,): the least bound of the closed ones
    tolerance: Callable[[float], float]


class _Offer(NamedTuple):
    trees: np.ndarray
    x: np.ndarray
    cost: np.ndarray
    value: np.ndarray
    violation: np.ndarray


class _Points(NamedTuple):
    x: FloatRows
    cost: Floats
    value: Floats


@kernel
def _keep(offered: _Points, trees: Ints, good: Bytes, count: int, best: _Points, columns: int) -> bool:
    improved = False
    for k in range(count):
        if good[k] != 0 and offered.value[k] < best.value[trees[k]]:
            best.x[trees[k]][:columns] = offered.x[k][:columns]
            best.cost[trees[k]], best.value[trees[k]], improved = offered.cost[k], offered.value[k], True
    return improved


class Incumbents:
    def __init__(
        self, system: System, kernels: Kernels, schedule: Schedule, multipliers: np.ndarray | None
    ) -> None:
        self.system, self.kernels, self.schedule, self.multipliers = system, kernels, schedule, multipliers
        self.value = np.full(system.members, np.inf)  # with the multipliers' term
        self.cost = np.full(system.members, np.inf)  # without
        self.x = np.zeros(system.lo.shape)
        self.accepted = 0  # feasible points so far
        self.watch: Callable[..., None] | None = None  # is shown those: trees, points, costs and values
        self.proven: Proven | None = None

    def offer(self, trees: np.ndarray, x: np.ndarray) -> bool:
        """Keep the points (k, columns) that the checker accepts and that improve their tree, if any do."""
        if not len(trees):
            return False
        system = self.system
        if system.structure.integer.any():
            x = np.where(system.structure.integer, np.round(x), x)
        cost, violation = system.check(trees, system.inputs_of(x))
        if has_edges(system.structure):
            more, moved = moved_inside(system, trees, x, np.where(violation <= FEASIBILITY, cost, np.inf))
            if len(more):
                parts = zip(
                    (trees, x, cost, violation),
                    (more, moved, *system.check(more, system.inputs_of(moved))),
                    strict=True,
                )
                trees, x, cost, violation = map(np.concatenate, parts)
        value = self._value(trees, x, cost)
        inexact = np.flatnonzero((violation > 0) & (violation <= FEASIBILITY) & (value < self.value[trees]))
        if self.proven and len(inexact):
            x = self._without_unearned_gains(self.proven, _Offer(trees, x, cost, value, violation), inexact)
        good = (violation <= FEASIBILITY) & np.isfinite(value)
        self.accepted += int(np.count_nonzero(good))
        if self.watch:
            self.watch(trees[good], x[good], cost[good], value[good])
        offered, best = _Points(*map(rows_of, (x, cost, value))), _Points(self.x, self.cost, self.value)
        return bool(portable.run(_keep, 2 * len(x), offered, whole(trees), good, len(x), best, x.shape[1]))

    def _value(self, trees: np.ndarray, x: np.ndarray, cost: np.ndarray) -> np.ndarray:
        if self.multipliers is None:
            return cost.copy()
        return cost + np.sum(self.multipliers[trees] * x[:, : self.system.first], 1)

    def _without_unearned_gains(self, proven: Proven, offer: _Offer, inexact: np.ndarray) -> np.ndarray:
        """Repair the `inexact` points that may owe more than the gap to the checker's tolerance.

        One that still beats its tree's bound by the gap is dropped. Returns the points; the rest is in place.
        """
        system, (trees, x, cost, value, violation) = self.system, offer
        gap = proven.tolerance(float(np.abs(value[inexact]).mean()))
        least = proven.store.lower(np.minimum(proven.floor, self.value)) - gap
        worth = violation[inexact] * system.cost_reach(x[inexact])
        doubted = inexact[(worth > gap) | (value[inexact] < least[trees[inexact]])]
        if not len(doubted):
            return x
        new = repaired(system, trees[doubted], x[doubted])
        new_cost, new_violation = system.check(trees[doubted], system.inputs_of(new))
        better = new_violation < violation[doubted]
        x, k = x.copy(), doubted[better]
        x[k], cost[k], violation[k] = new[better], new_cost[better], new_violation[better]
        value[k] = self._value(trees[k], x[k], cost[k])
        violation[doubted[(violation[doubted] > 0) & (value[doubted] < least[trees[doubted]])]] = np.inf
        return x

    def gained(self, before: np.ndarray) -> np.ndarray:
        """(trees,): whose value has fallen notably."""
        return self.value + _NOTABLE * np.abs(self.value) + 1e-9 < before

    def query(self, trees: np.ndarray) -> Query:
        return query_of(self.system, trees, self.multipliers)


def query_of(system: System, members: np.ndarray, multipliers: np.ndarray | None) -> Query:
    """Some members' relaxations over their whole boxes. `multipliers` is for all members."""
    rows = system.rows(members, None, None if multipliers is None else multipliers[members])
    return Query(rows, Interval(system.lo[members].T, system.hi[members].T), system.cost(rows))

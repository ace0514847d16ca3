"""The best feasible point of each tree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, portable, rows_of, whole
from gossip_jax.forest.store import Store
from gossip_jax.kernels.batch import Query
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System, joined
from gossip_jax.nlp.edges import has_edges, moved_inside, repaired
from gossip_jax.operations import Interval
from gossip_jax.tolerances import FEASIBILITY

_NOTABLE = 1e-4  # relative gain, a tenth of the default gap
_NEAR_MISS = 100 * FEASIBILITY  # the violation up to which a few Newton steps are likely to reach the rows
_PATIENCE = 200  # among scenarios, whose searches are mostly cut off and gain nothing from an early point
_MOST_REPAIRED = 5000  # columns of near misses at a time, so that the work stays at milliseconds


class Proven(NamedTuple):
    """Where the trees' bounds are kept, and the gap that is allowed at a value."""

    store: Store  # the open nodes
    floor: np.ndarray  # (trees,): the least bound of the closed ones
    known: np.ndarray  # (trees,): bounds from elsewhere
    tolerance: Callable[[float], float]

    def lower(self, best: np.ndarray) -> np.ndarray:
        return tree_bounds(self.store, self.floor, self.known, best)


def tree_bounds(store: Store, floor: np.ndarray, known: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Return each tree's bound, which is never above the value of its `best` point."""
    return np.fmax(store.lower(np.minimum(floor, best)), np.minimum(known, best))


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
            best.cost[trees[k]] = offered.cost[k]
            best.value[trees[k]] = offered.value[k]
            improved = True
    return improved


class Incumbents:
    def __init__(self, system: System, kernels: Kernels, multipliers: np.ndarray | None) -> None:
        self.system = system
        self.kernels = kernels
        self.multipliers = multipliers
        self.value = np.full(system.members, np.inf)  # with the multipliers' term
        self.cost = np.full(system.members, np.inf)  # without
        self.x = np.zeros(system.lo.shape)
        self.accepted = 0  # feasible points so far
        self.proven: Proven | None = None
        self._near_misses = 0  # offers with any, since the last repair
        self._wait = 2 if system.members == 1 else _PATIENCE  # for so many of those

    def offer(self, trees: np.ndarray, x: np.ndarray) -> bool:
        """Keep the points (k, columns) that the checker accepts and that improve their tree, if any do."""
        if not len(trees):
            return False
        system = self.system
        if system.structure.integer.any():
            x = np.where(system.structure.integer, np.round(x), x)
        offer = self._checked(trees, x)
        if has_edges(system.structure):
            cost = np.where(offer.violation <= FEASIBILITY, offer.cost, np.inf)
            more, moved = moved_inside(system, trees, x, cost)
            if len(more):
                offer = joined([offer, self._checked(more, moved)])
        trees, x, cost, value, violation = self._without_unearned_gains(self._with_near_misses(offer))
        good = (violation <= FEASIBILITY) & np.isfinite(value)
        self.accepted += int(np.count_nonzero(good))
        offered = _Points(*map(rows_of, (x, cost, value)))
        best = _Points(self.x, self.cost, self.value)
        return bool(portable.run(_keep, 2 * len(x), offered, whole(trees), good, len(x), best, x.shape[1]))

    def _checked(self, trees: np.ndarray, x: np.ndarray) -> _Offer:
        cost, violation = self.system.check(trees, self.system.inputs_of(x))
        value = cost
        if self.multipliers is not None:
            value = cost + np.sum(self.multipliers[trees] * x[:, : self.system.first], axis=1)
        return _Offer(trees, x, cost, value, violation)

    def _repaired(self, offer: _Offer, chosen: np.ndarray) -> _Offer:
        """Move the chosen points onto their rows and terms, where that lessens their violation."""
        trees = offer.trees[chosen]
        new = self._checked(trees, repaired(self.system, trees, offer.x[chosen]))
        better = new.violation < offer.violation[chosen]
        offer = _Offer(*map(np.copy, offer))
        for table, values in zip(offer, new, strict=True):
            table[chosen[better]] = values[better]
        return offer

    def _with_near_misses(self, offer: _Offer) -> _Offer:
        """Repair points that just fail the checker and would be worth having. Each failure doubles a wait."""
        near = np.flatnonzero((offer.violation > FEASIBILITY) & (offer.violation <= _NEAR_MISS))
        if not len(near):
            return offer
        best = self.value.copy()
        good = offer.violation <= FEASIBILITY
        np.minimum.at(best, offer.trees[good], offer.value[good])
        near = near[offer.value[near] + _NOTABLE * np.abs(offer.value[near]) < best[offer.trees[near]]]
        near = near[: _MOST_REPAIRED // offer.x.shape[1]]
        if not len(near):
            return offer
        self._near_misses += 1
        if self._near_misses < self._wait:
            return offer
        offer = self._repaired(offer, near)
        self._near_misses = 0
        self._wait = 1 if np.any(offer.violation[near] <= FEASIBILITY) else 2 * self._wait
        return offer

    def _without_unearned_gains(self, offer: _Offer) -> _Offer:
        """Repair the points that may owe more than the gap to the checker's tolerance.

        One that is still inexact, and beats its tree's bound by the gap, is dropped.
        """
        trees, x, _, value, violation = offer
        inexact = np.flatnonzero((violation > 0) & (violation <= FEASIBILITY) & (value < self.value[trees]))
        if self.proven is None or not len(inexact):
            return offer
        gap = self.proven.tolerance(float(np.abs(value[inexact]).mean()))
        least = self.proven.lower(self.value)[trees] - gap
        worth = violation[inexact] * self.system.cost_reach(x[inexact])
        doubted = inexact[(worth > gap) | (value < least)[inexact]]
        if not len(doubted):
            return offer
        offer = self._repaired(offer, doubted)
        offer.violation[(offer.violation > 0) & (offer.value < least)] = np.inf
        return offer

    def gained(self, before: np.ndarray) -> np.ndarray:
        """Mark the trees whose value has fallen notably."""
        return self.value + _NOTABLE * np.abs(self.value) + 1e-9 < before

    def query(self, trees: np.ndarray) -> Query:
        return query_of(self.system, trees, self.multipliers)


def query_of(system: System, members: np.ndarray, multipliers: np.ndarray | None) -> Query:
    """Return some members' relaxations over their whole boxes. `multipliers` is for all members."""
    rows = system.rows(members, None, None if multipliers is None else multipliers[members])
    return Query(rows, Interval(system.lo[members].T, system.hi[members].T), system.cost(rows))

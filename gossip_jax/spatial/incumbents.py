"""The best feasible point of each tree."""

from collections.abc import Callable

import numpy as np

from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.runtime.schedule import Schedule
from gossip_jax.spatial.edges import has_edges, moved_inside
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import FEASIBILITY

_NOTABLE = 1e-4  # relative gain


class Incumbents:
    def __init__(
        self, system: System, kernels: Kernels, schedule: Schedule, multipliers: np.ndarray | None
    ) -> None:
        self.system, self.kernels, self.schedule, self.multipliers = system, kernels, schedule, multipliers
        self.value = np.full(system.members, np.inf)  # with the multipliers' term
        self.cost = np.full(system.members, np.inf)  # without
        self.x = np.zeros_like(system.lo)
        self.accepted = 0  # feasible points so far
        self.watch: Callable[..., None] | None = None  # is shown those: trees, points, costs and values

    def offer(self, trees: np.ndarray, x: np.ndarray) -> bool:
        """Keep the points (k, columns) that the checker accepts and that improve their tree, if any do."""
        if not len(trees):
            return False
        system = self.system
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
        price = 0.0 if self.multipliers is None else np.sum(self.multipliers[trees] * x[:, : system.first], 1)
        value = cost + price
        good = np.flatnonzero((violation <= FEASIBILITY) & np.isfinite(value))
        self.accepted += len(good)
        if self.watch:
            self.watch(trees[good], x[good], cost[good], value[good])
        good = good[value[good] < self.value[trees[good]]]
        good = good[np.argsort(value[good], kind="stable")]
        good = good[np.unique(trees[good], return_index=True)[1]]
        for table, found in (self.value, value), (self.cost, cost), (self.x, x):
            table[trees[good]] = found[good]
        return bool(len(good))

    def gained(self, before: np.ndarray) -> np.ndarray:
        """(trees,): whose value has fallen notably."""
        return self.value + _NOTABLE * np.abs(self.value) + 1e-9 < before

    def query(self, trees: np.ndarray) -> Query:
        system = self.system
        rows = system.rows(trees, None, None if self.multipliers is None else self.multipliers[trees])
        return self.kernels.query(rows, Interval(system.lo[trees].T, system.hi[trees].T), system.cost(rows))

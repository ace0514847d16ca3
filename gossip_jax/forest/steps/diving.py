"""Diving: integers for a start, one at a time, by the LP relaxation."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.starts import Heuristic, Starts
from gossip_jax.kernels.batch.single_steps import Query, propagate, solve
from gossip_jax.kernels.lane import Outcome
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lanes import lanes
from gossip_jax.lifted.structure import Rows
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import INTEGRALITY


@dataclass(frozen=True)
class Diving(Heuristic):
    name = "diving"

    depth: int = 40

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        x = starts.x[:, incumbents.system.structure.integer]
        return np.flatnonzero(np.any(np.abs(x - x.round()) > INTEGRALITY, axis=1))

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        def from_nodes(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nodes, x = starts.nodes.take(chosen[part]), starts.x[chosen[part]].T
            query, box = incumbents.query(nodes.tree), Interval(nodes.lo.T, nodes.hi.T)
            return dive(incumbents.kernels, query.rows, box, query.cost, x, nodes.basis.T, self.depth)

        starts.x[chosen], reached = incumbents.kernels.map(from_nodes, len(chosen), lps=4)
        return bool(reached.any())


def dive(
    kernels: Kernels,
    rows: Rows,
    box: Interval,
    cost: np.ndarray,
    x: np.ndarray,
    basis: np.ndarray,
    depth: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Round one fractional integer at a time, trying the other way when the relaxation becomes infeasible."""
    whole = kernels.structure.integer[:, None]
    box, x, basis = Interval(box.lo.copy(), box.hi.copy()), x.copy(), basis.copy()
    alive, reverse = np.ones(x.shape[1], bool), np.zeros(x.shape[1], bool)
    for _ in range(depth):
        fraction = np.where(whole & (np.abs(x - np.round(x)) > INTEGRALITY), x - np.floor(x), 0.0)
        busy = np.flatnonzero(alive & fraction.any(axis=0))
        if not len(busy) or kernels.runtime.limits.expired():
            break
        column = fraction[:, busy].argmax(axis=0)  # rounding up seldom cuts off a switched flow
        trial, value, own = lanes(box, busy), x[column, busy], (column, np.arange(len(busy)))
        trial.lo[own] = np.where(reverse[busy], trial.lo[own], np.ceil(value))
        trial.hi[own] = np.where(reverse[busy], np.floor(value), trial.hi[own])
        part = lanes(rows, busy)
        trial, empty = propagate(kernels, part, trial)
        proof = solve(kernels, Query(part, trial, cost[:, busy]), basis[:, busy])
        good = ~empty & (proof.outcome == Outcome.OPTIMAL)
        for table, values in zip((*box, x, basis), (*trial, proof.x, proof.basis), strict=True):
            table[:, busy[good]] = values[:, good]
        alive[busy], reverse[busy] = good | ~reverse[busy], ~good
    return np.where(whole, np.round(x), x).T, alive

"""Diving: integers for a start, one at a time, by the LP relaxation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import MovedStarts, Starts
from gossip_jax.kernels.batch import Query, propagate, solve
from gossip_jax.kernels.lane import LpOutcome
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lanes import lanes
from gossip_jax.operations import Interval
from gossip_jax.runtime import Paid, Step
from gossip_jax.tolerances import INTEGRALITY


@dataclass(frozen=True)
class Diving(Step[Starts]):
    name = "diving"
    phase = "local search"

    share: float = np.inf
    depth: int = 40  # integers that are rounded singly, at most; the rest are rounded together
    usual_lps: int = 4  # in a dive, by which the starts are dealt to the threads

    def applies(self, site: Starts) -> bool:
        return site.has_earned(self.depth) and len(_fractional(site)) > 0

    def run(self, site: Starts) -> Iterator[MovedStarts | Paid]:
        kernels = site.incumbents.kernels
        chosen = _fractional(site)

        def from_nodes(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nodes = site.nodes.take(chosen[part])
            query = site.incumbents.query(nodes.tree)._replace(box=Interval(nodes.lo.T, nodes.hi.T))
            return dive(kernels, query, site.x[chosen[part]].T, nodes.basis.T, self.depth)

        x, reached = kernels.map(from_nodes, len(chosen), lps=self.usual_lps)
        yield MovedStarts(chosen, x)
        yield Paid(reached.any())


def _fractional(site: Starts) -> np.ndarray:
    x = site.x[:, site.incumbents.system.structure.integer]
    return np.flatnonzero(np.any(np.abs(x - x.round()) > INTEGRALITY, axis=1))


def dive(
    kernels: Kernels, query: Query, x: np.ndarray, basis: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Round one fractional integer at a time, trying the other way when the relaxation becomes infeasible.

    Return the points (lanes, columns), and the lanes whose relaxation is still feasible.
    """
    integer = kernels.structure.integer[:, None]
    box = Interval(query.box.lo.copy(), query.box.hi.copy())
    x = x.copy()
    basis = basis.copy()
    alive = np.ones(x.shape[1], bool)
    downwards = np.zeros(x.shape[1], bool)  # rounding up comes first: it seldom cuts off a switched flow
    for _ in range(depth):
        fraction = np.where(integer & (np.abs(x - np.round(x)) > INTEGRALITY), x - np.floor(x), 0.0)
        busy = np.flatnonzero(alive & fraction.any(axis=0))
        if not len(busy) or kernels.runtime.limits.expired():
            break
        column = fraction[:, busy].argmax(axis=0)
        rounded = column, np.arange(len(busy))
        trial = lanes(box, busy)
        trial.lo[rounded] = np.where(downwards[busy], trial.lo[rounded], np.ceil(x[column, busy]))
        trial.hi[rounded] = np.where(downwards[busy], np.floor(x[column, busy]), trial.hi[rounded])
        rows = lanes(query.rows, busy)
        trial, empty = propagate(kernels, rows, trial)
        proof = solve(kernels, Query(rows, trial, query.cost[:, busy]), basis[:, busy])
        good = ~empty & (proof.outcome == LpOutcome.OPTIMAL)
        for table, values in zip((*box, x, basis), (*trial, proof.x, proof.basis), strict=True):
            table[:, busy[good]] = values[:, good]
        alive[busy] = good | ~downwards[busy]
        downwards[busy] = ~good
    return np.where(integer, np.round(x), x).T, alive

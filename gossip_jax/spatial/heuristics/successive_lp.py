"""Successive linear programming: a local solver that needs only the batched LP kernel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.lp.relaxation import residuals, restoring_cost
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.heuristics.search import LocalSolver, Starts
from gossip_jax.spatial.incumbents import Incumbents
from gossip_jax.spatial.kernels import Kernels

_MOST_STEPS = 14
_RESTORED = 0.9  # factor by which a restoring step must shrink the residual
_OUTLOOK = 3  # steps like its last, within which a lane must be able to beat the incumbent
_EXACT = 1e-8  # relative residual at which a point counts as meeting the terms


class Found(NamedTuple):
    x: np.ndarray  # (lanes, columns)
    found: np.ndarray  # (lanes,)


def _inexactness(structure: Structure, x: np.ndarray) -> np.ndarray:
    return np.max(
        residuals(np, structure, x) / np.maximum(1.0, 1e-2 * np.abs(x[structure.results])),
        axis=0,
        initial=0.0,
    )


@dataclass(frozen=True)
class SuccessiveLp(LocalSolver):
    name = "successive_lp"

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        return np.arange(len(starts.x))

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        def from_nodes(part: np.ndarray) -> Found:
            own = chosen[part]
            query = incumbents.query(starts.nodes.tree[own])._replace(basis=starts.nodes.basis[own].T)
            beat = (incumbents.value - incumbents.system.offset)[starts.nodes.tree[own]]
            return successive_lp(incumbents.kernels, query, starts.x[own].T, beat=beat)

        x, found = incumbents.kernels.map(from_nodes, len(chosen), lps=4)
        return incumbents.offer(starts.nodes.tree[chosen[found]], x[found])

    def polish(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        def from_points(part: np.ndarray) -> Found:
            return successive_lp(incumbents.kernels, incumbents.query(trees[part]), x[part].T)

        reached, found = incumbents.kernels.map(from_points, len(trees), lps=4)
        return incumbents.offer(trees[found], reached[found])


def _newton_step(kernels: Kernels, query: Query, x: np.ndarray) -> tuple[Proof, np.ndarray]:
    """Solve the linearisation at `x`. Lanes where it is infeasible get as near to feasible as they can."""
    everywhere = np.ones(x.shape[1], bool)
    query = query._replace(guide=query.guide._replace(local=everywhere, x=x))
    proof = kernels.solve(query)
    failed = proof.outcome != Outcome.OPTIMAL
    if failed.any() and kernels.structure.terms:
        query = lanes(query._replace(guide=query.guide._replace(elastic=everywhere)), np.flatnonzero(failed))
        second = kernels.solve(query._replace(cost=restoring_cost(kernels.structure, query.guide.x)))
        for table, values in zip(proof, second, strict=True):
            table[..., failed] = values
    return proof, failed


def successive_lp(
    kernels: Kernels, query: Query, x: np.ndarray, loose: int = 0, beat: np.ndarray | None = None
) -> Found:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in `x` (columns, lanes), but those among the first `loose` columns
    are treated as continuous. A lane gives up once it is unlikely to `beat` a cost.
    """
    structure, count = kernels.structure, x.shape[1]
    whole = (structure.integer & (np.arange(structure.columns) >= loose))[:, None]
    x = np.clip(np.where(whole, np.round(x), x), *query.box)
    box, empty = kernels.propagate(query.rows, Interval(*(np.where(whole, x, side) for side in query.box)))
    x = np.clip(x, *box)
    operand = structure.operands[:, None]
    width = np.minimum(box.hi - box.lo, 1e3 * np.maximum(1.0, np.abs(x)))
    radius, last = np.where(operand, 0.5 * width, np.inf), np.zeros_like(x)
    best, least, basis = x.copy(), np.full(count, np.inf), query.basis.copy()
    busy, stuck, nearest = np.flatnonzero(~empty), np.zeros(count, bool), np.full(count, np.inf)
    latest, beat = np.full(count, np.inf), np.full(count, np.inf) if beat is None else beat
    for iteration in range(_MOST_STEPS):
        if not len(busy) or kernels.budget.expired():
            break
        here, reach = x[:, busy], radius[:, busy]
        region = Interval(
            np.maximum(box.lo[:, busy], here - reach), np.minimum(box.hi[:, busy], here + reach)
        )
        part = lanes(query, busy)._replace(box=region, domain=region, basis=basis[:, busy])
        proof, restored = _newton_step(kernels, part, here)
        moved = proof.outcome == Outcome.OPTIMAL
        there = np.where(moved, proof.x, here)
        value = np.sum(part.cost * there, axis=0)
        error = _inexactness(structure, there)
        exact = moved & (error < _EXACT)
        settled = exact & (value > least[busy] - 1e-6 * np.abs(value))
        improved = exact & (value < least[busy])
        best[:, busy[improved]], least[busy[improved]] = there[:, improved], value[improved]

        outrun = value - beat[busy] > _OUTLOOK * np.abs(latest[busy] - value)
        settled |= outrun & moved & ~restored & (iteration > 1)
        latest[busy] = value

        step = there - here
        settled |= exact & (np.max(np.where(operand, np.abs(step) - 1e-5 * width[:, busy], 0), axis=0) <= 0)
        shrink = np.where(
            step * last[:, busy] < 0, 0.35, 1.0 if iteration < 3 else 0.6 if iteration < 7 else 0.2
        )
        radius[:, busy] = reach * np.where(moved, np.where(restored, np.maximum(shrink, 0.8), shrink), 4.0)
        x[:, busy], last[:, busy] = there, step
        basis[:, busy[moved]] = proof.basis[:, moved]
        idle = ~moved | (restored & ~(error < _RESTORED * nearest[busy]))
        hopeless, stuck[busy], nearest[busy] = stuck[busy] & idle, idle, np.minimum(nearest[busy], error)
        busy = busy[~settled & ~hopeless & bool(structure.terms)]
    found = np.isfinite(least)
    return Found(np.where(found, best, x).T, found | ~empty & ~stuck)

"""Cheap feasible points, for many scenarios at once. Nothing here proves anything."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.lp.relaxation import residuals, restoring_cost
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.solvers import ipopt
from gossip_jax.solvers.highs_models import LinearRows
from gossip_jax.spatial.kernels import Kernels, lanes
from gossip_jax.tolerances import INTEGRALITY

_MOST_DIVES = 40
_MOST_STEPS = 14
_RESTORED = 0.9  # factor by which a restoring step must shrink the residual
_EXACT = 1e-8  # relative residual at which a point counts as meeting the terms


class Found(NamedTuple):
    x: np.ndarray  # (lanes, columns)
    found: np.ndarray  # (lanes,)


def _inexactness(structure: Structure, x: np.ndarray) -> np.ndarray:
    return np.max(
        residuals(structure, x) / np.maximum(1.0, 1e-2 * np.abs(x[structure.results])), axis=0, initial=0.0
    )


def dive(
    kernels: Kernels, rows: Rows, box: Interval, cost: np.ndarray, x: np.ndarray, basis: np.ndarray
) -> Found:
    """Round one fractional integer at a time, trying the other way when the relaxation becomes infeasible."""
    whole = kernels.structure.integer[:, None]
    box, x, basis = Interval(box.lo.copy(), box.hi.copy()), x.copy(), basis.copy()
    alive, reverse = np.ones(x.shape[1], bool), np.zeros(x.shape[1], bool)
    for _ in range(_MOST_DIVES):
        fraction = np.where(whole & (np.abs(x - np.round(x)) > INTEGRALITY), x - np.floor(x), 0.0)
        busy = np.flatnonzero(alive & fraction.any(axis=0))
        if not len(busy) or kernels.budget.expired():
            break
        column = fraction[:, busy].argmax(axis=0)  # rounding up seldom cuts off a switched flow
        trial, value, own = lanes(box, busy), x[column, busy], (column, np.arange(len(busy)))
        trial.lo[own] = np.where(reverse[busy], trial.lo[own], np.ceil(value))
        trial.hi[own] = np.where(reverse[busy], np.floor(value), trial.hi[own])
        part = lanes(rows, busy)
        trial, empty = kernels.propagate(part, trial)
        proof = kernels.solve(kernels.query(part, trial, cost[:, busy])._replace(basis=basis[:, busy]))
        good = ~empty & (proof.outcome == Outcome.OPTIMAL)
        for table, values in zip((*box, x, basis), (*trial, proof.x, proof.basis), strict=True):
            table[:, busy[good]] = values[:, good]
        alive[busy], reverse[busy] = good | ~reverse[busy], ~good
    return Found(np.where(whole, np.round(x), x).T, alive)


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


def successive_lp(kernels: Kernels, query: Query, x: np.ndarray, loose: int = 0) -> Found:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in `x` (columns, lanes), but those among the first `loose` columns
    are treated as continuous.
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


def far_start(kernels: Kernels, query: Query, attempt: int) -> np.ndarray:
    """A vertex of the relaxation away from its optimum, which tends to be where the relaxation misleads most.

    The costliest vertex comes first; later attempts perturb the cost more and more.
    """
    width = np.clip(query.box.hi - query.box.lo, 1e-6, 1e6)
    size = np.abs(query.cost * width).max(axis=0) + 1e-9
    noise = np.random.default_rng(attempt).normal(size=(len(width), 1)) * size / width
    return kernels.solve(query._replace(cost=0.1 * attempt * noise - query.cost)).x


def squeeze(kernels: Kernels, query: Query, x: np.ndarray, cover: np.ndarray) -> Found:
    """Solve the LP that is left once the integers and the columns `cover` are fixed at `x`."""
    whole = kernels.structure.integer[:, None]
    x = np.clip(np.where(whole, np.round(x), x), *query.box)
    box, empty = kernels.propagate(
        query.rows, Interval(*(np.where(whole | cover[:, None], x, s) for s in query.box))
    )
    proof = kernels.solve(query._replace(box=box, domain=box))
    return Found(proof.x.T, ~empty & (proof.outcome == Outcome.OPTIMAL))


def by_ipopt(kernels: Kernels, query: Query, needed: np.ndarray, x: np.ndarray) -> np.ndarray:
    """One lane's local minimum from `x` (columns,), with the integers fixed and only the `needed` rows."""
    structure, (values, row_lo, row_hi) = kernels.structure, (table[:, 0] for table in query.rows)
    lo, hi = (side[:, 0] for side in query.box)
    x = np.clip(np.where(structure.integer, np.round(x), x), lo, hi)
    lo, hi = np.where(structure.integer, x, lo), np.where(structure.integer, x, hi)
    matrix = structure.pattern.matrix(values)
    kept = needed & (np.isfinite(row_lo) | np.isfinite(row_hi)) & (abs(matrix) @ (lo < hi) > 0)
    rows = LinearRows(matrix[kept], row_lo[kept], row_hi[kept])
    return ipopt.local_minimum(rows, structure.terms, lo, hi, query.cost[:, 0], x, kernels.budget.expired)

"""The iteration of successive linear programming: its rules, and its form for whole arrays."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.lp.relaxation import residuals, restoring_cost
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.spatial.kernels import Kernels

MOST_STEPS = 14
RESTORED = 0.9  # factor by which a restoring step must shrink the residual
_OUTLOOK = 3  # steps like its last, within which a lane must be able to beat the incumbent
EXACT = 1e-8  # relative residual at which a point counts as meeting the terms


class Found(NamedTuple):
    x: np.ndarray  # (lanes, columns)
    found: np.ndarray  # (lanes,)


def first_region(xp: Namespace, lo: Array, hi: Array, x: Array, operand: Array) -> tuple[Array, Array]:
    """A column's width, and the radius within which it may move at first."""
    width = xp.minimum(hi - lo, 1e3 * xp.maximum(1.0, xp.abs(x)))
    return width, xp.where(operand, 0.5 * width, np.inf)


def shrinkage(xp: Namespace, turned: Array, iteration: Array, moved: Array, restored: Array) -> Array:
    shrink = xp.where(turned, 0.35, xp.where(iteration < 3, 1.0, xp.where(iteration < 7, 0.6, 0.2)))
    return xp.where(moved, xp.where(restored, xp.maximum(shrink, 0.8), shrink), 4.0)


def inexactness(xp: Namespace, residual: Array, result: Array) -> Array:
    return residual / xp.maximum(1.0, 1e-2 * xp.abs(result))


def is_still(xp: Namespace, step: Array, width: Array) -> Array:
    return xp.abs(step) <= 1e-5 * width


def is_no_better(xp: Namespace, value: Array, least: Array) -> Array:
    return value > least - 1e-6 * xp.abs(value)


def is_outrun(xp: Namespace, value: Array, latest: Array, beat: Array) -> Array:
    return value - beat > _OUTLOOK * xp.abs(latest - value)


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


def abreast(kernels: Kernels, query: Query, x: np.ndarray, loose: int, beat: np.ndarray) -> Found:
    """All lanes take each step together."""
    structure, count = kernels.structure, x.shape[1]
    whole = (structure.integer & (np.arange(structure.columns) >= loose))[:, None]
    x = np.clip(np.where(whole, np.round(x), x), *query.box)
    box, empty = kernels.propagate(query.rows, Interval(*(np.where(whole, x, side) for side in query.box)))
    x = np.clip(x, *box)
    operand = structure.operands[:, None]
    (width, radius), last = first_region(np, *box, x, operand), np.zeros_like(x)
    best, least, basis = x.copy(), np.full(count, np.inf), query.basis.copy()
    busy, stuck, nearest = np.flatnonzero(~empty), np.zeros(count, bool), np.full(count, np.inf)
    latest = np.full(count, np.inf)
    for iteration in range(MOST_STEPS):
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
        error = inexactness(np, residuals(np, structure, there), there[structure.results]).max(
            axis=0, initial=0.0
        )
        exact = moved & (error < EXACT)
        settled = exact & is_no_better(np, value, least[busy])
        improved = exact & (value < least[busy])
        best[:, busy[improved]], least[busy[improved]] = there[:, improved], value[improved]

        outrun = is_outrun(np, value, latest[busy], beat[busy])
        settled |= outrun & moved & ~restored & (iteration > 1)
        latest[busy] = value

        step = there - here
        settled |= exact & np.all(~operand | is_still(np, step, width[:, busy]), axis=0)
        radius[:, busy] = reach * shrinkage(np, step * last[:, busy] < 0, iteration, moved, restored)
        x[:, busy], last[:, busy] = there, step
        basis[:, busy[moved]] = proof.basis[:, moved]
        idle = ~moved | (restored & ~(error < RESTORED * nearest[busy]))
        hopeless, stuck[busy], nearest[busy] = stuck[busy] & idle, idle, np.minimum(nearest[busy], error)
        busy = busy[~settled & ~hopeless & bool(structure.terms)]
    found = np.isfinite(least)
    return Found(np.where(found, best, x).T, found | ~empty & ~stuck)

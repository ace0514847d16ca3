"""Moving the estimators that are tangents to where the LP's point lies."""

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.relaxation import residuals
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval, Namespace
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.kernels import Kernels

# With a tangent exactly at a minimum the others' multipliers are noise, which voids a free column's proof.
AROUND = np.array([-1.0, 0.002, 1.0])
_DEEP = 0.7  # share of a term's violation that a tangent must remove
_WORTH_A_PASS = 3e-5  # relative gain that new tangents must promise
_SHARE_OF_GAP = 0.02  # and the gain beyond that


def moved_points(xp: Namespace, structure: Structure, points: Array, x: Array) -> Array:
    """Replace each column's farthest point, whose tangent is slack, by the LP point `x` (columns, lanes)."""
    new = x[structure.curved].T[:, None]
    farthest = xp.abs(points - new).argmax(axis=1, keepdims=True)
    return xp.where(xp.arange(points.shape[1])[:, None] == farthest, new, points)


def points_around(x: np.ndarray, spread: float) -> np.ndarray:
    """Points (lanes, TANGENT_POINTS, curved columns) at and beside `x` (lanes, curved columns)."""
    return x[:, None] + spread * AROUND[:, None] * (np.abs(x[:, None]) + 1e-2)


def term_prices(xp: Namespace, structure: Structure, proof: Proof) -> Array:
    """(terms, lanes): what a unit of each term's violation saves the LP."""
    first, owners = structure.pattern.shape[0], structure.estimator_terms
    return owners.sum(xp, xp.abs(proof.multipliers[first : first + len(owners.owner)]))


def cut_by_tangent(xp: Namespace, structure: Structure, box: Interval, x: Array, error: Array) -> Array:
    """(terms, lanes): a tangent at `x` removes most of the violation `error`, so no branching is needed."""
    parts = []
    for t in structure.terms:
        depth = xp.zeros((len(t.out), x.shape[1]))
        if t.op.curved:
            *operands, result = (Interval(box.lo[a], box.hi[a]) for a in [*t.args, t.out])
            points = [xp.broadcast_to(x[a], (TANGENT_POINTS, *depth.shape)) for a in t.args]
            for e in t.op.estimators(xp, operands, result, points, t.param[:, :, None]):
                excess = sum(c * x[a] for c, a in zip(e.args, t.args, strict=True)) + e.out * x[t.out] - e.rhs
                depth = xp.fmax(depth, excess / xp.abs(e.out))
        parts.append(depth)
    return (xp.concatenate(parts) > _DEEP * error) & (
        error > 1e-9 * xp.maximum(1e-3, xp.abs(x[structure.results]))
    )


def with_moved_tangents(
    kernels: Kernels, query: Query, passes: int, follows: bool = False, gap: float = np.inf
) -> Proof:
    """Solve, and solve again wherever tangents at the LP's point promise to close some of the `gap`.

    `follows` is as for `Kernels.solve`.
    """
    structure, busy = kernels.structure, np.arange(len(query.cutoff))
    needed = _SHARE_OF_GAP * gap if np.isfinite(gap) else 0.0
    best = proof = kernels.solve(query, follows)
    for _ in range(passes - 1 if len(structure.curved) else 0):
        error = np.minimum(residuals(np, structure, proof.x), 1e30)
        curable = cut_by_tangent(np, structure, query.domain, proof.x, error)
        gain = np.sum(error * term_prices(np, structure, proof) * curable, axis=0)
        again = np.flatnonzero(
            (gain > needed + _WORTH_A_PASS * np.abs(proof.bound)) | (proof.bound == -np.inf)
        )
        if not len(again):
            break
        points = moved_points(np, structure, np.moveaxis(query.guide.points, -1, 0), proof.x)
        points = np.moveaxis(points, 0, -1)
        query = lanes(query._replace(guide=query.guide._replace(points=points), basis=proof.basis), again)
        busy, proof = busy[again], kernels.solve(query)
        better = proof.bound >= best.bound[busy]
        for table, values in zip(best, proof, strict=True):
            table[..., busy[better]] = values[..., better]
    return best

"""Moving the estimators that are tangents to where the LP's point lies."""

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.relaxation import residuals
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval, Namespace
from gossip_jax.bounding.structure import Structure

# With a tangent exactly at a minimum the others' multipliers are noise, which voids a free column's proof.
AROUND = np.array([-1.0, 0.002, 1.0])
LARGEST_ERROR = 1e30  # stands in for the violation of a term that is undefined
PASSES = 3  # at most, for a Benders cut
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
    return is_cured(xp, xp.concatenate(parts), error, x[structure.results])


def is_cured(xp: Namespace, depth: Array, error: Array, result: Array) -> Array:
    return (depth > _DEEP * error) & (error > 1e-9 * xp.maximum(1e-3, xp.abs(result)))


def gain_needed(gap: float) -> float:
    return _SHARE_OF_GAP * gap if np.isfinite(gap) else 0.0


def is_worth_a_pass(xp: Namespace, gain: Array, needed: Array, bound: Array) -> Array:
    return (gain > needed + _WORTH_A_PASS * xp.abs(bound)) | (bound == -np.inf)


def wants_a_pass(xp: Namespace, structure: Structure, domain: Interval, proof: Proof, needed: Array) -> Array:
    """(lanes,): tangents at the LP's point promise the gain that is `needed`."""
    error = xp.minimum(residuals(xp, structure, proof.x), LARGEST_ERROR)
    curable = cut_by_tangent(xp, structure, domain, proof.x, error)
    gain = xp.sum(error * term_prices(xp, structure, proof) * curable, axis=0)
    return is_worth_a_pass(xp, gain, needed, proof.bound)


def integral_around(xp: Namespace, whole: Array, lo: Array, hi: Array) -> Interval:
    """The integral range around one that is fractional, or only nudged, in which to spread the points."""
    return Interval(xp.where(whole, xp.floor(lo + 0.01), lo), xp.where(whole, xp.ceil(hi - 0.01), hi))

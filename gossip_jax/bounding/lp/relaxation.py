"""The linear programs that stand for a lifted problem: its relaxation and its linearisation."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval, Namespace
from gossip_jax.bounding.rounding import or_else
from gossip_jax.bounding.sparsity import take
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.bounding.tape import Terms

STEEPEST_PLANE = 1e9


class Guide(NamedTuple):
    """Where the terms are linearised."""

    points: Array  # (TANGENT_POINTS, curved columns, lanes): places for the estimators that are tangents
    local: Array  # (lanes,): replace the terms by their tangent planes at `x`, which is no relaxation
    x: Array  # (columns, lanes)
    elastic: Array  # (lanes,): a tangent plane may be missed by as much as it is at `x`


def spread_range(xp: Namespace, lo: Array, hi: Array) -> tuple[Array, Array]:
    """The finite part of a range over which its linearisation points are spread."""
    near = xp.clip(0.0, lo, hi)
    reach = xp.where(xp.isfinite(hi - lo), np.inf, 4 * xp.maximum(1.0, xp.abs(near)))
    return xp.maximum(lo, near - reach), xp.minimum(hi, near + reach)


def spread_points(structure: Structure, lo: Array, hi: Array, xp: Namespace = np) -> Array:
    """Linearisation points (lanes, TANGENT_POINTS, curved columns) spread over boxes (lanes, columns)."""
    lo, hi = spread_range(xp, lo[:, structure.curved], hi[:, structure.curved])
    return lo[:, None] + (hi - lo)[:, None] * (
        np.arange(1, TANGENT_POINTS + 1)[:, None] / (TANGENT_POINTS + 1)
    )


def _block(xp: Namespace, coefficients: list[list[Array]], shape: tuple[int, int]) -> Array:
    """Entries in the order of `Structure.relaxed`, from coefficients by estimator and column."""
    if xp is np:  # several times quicker on small batches
        table = np.empty((len(coefficients), shape[0], len(coefficients[0]), shape[1]))
        for i, row in enumerate(coefficients):
            for j, c in enumerate(row):
                table[i, :, j] = c
        return table.reshape(-1, shape[1])
    rows = [xp.stack([xp.broadcast_to(c, shape) for c in row], axis=1) for row in coefficients]
    return xp.concatenate(rows).reshape(-1, shape[1])


def _tangent_planes(xp: Namespace, t: Terms, x: Array) -> tuple[list[Array], Array]:
    """Coefficients and right-hand side of each term's linearisation at `x`."""
    operands, param = [take(xp, x, a) for a in t.args], t.param[:, :, None]
    slopes = [
        xp.clip(or_else(xp, g, 0.0), -STEEPEST_PLANE, STEEPEST_PLANE)
        for g in t.op.gradient(xp, operands, param)
    ]
    return [*slopes, -1.0], sum(g * a for g, a in zip(slopes, operands, strict=True)) - t.op.value(
        xp, operands, param
    )


def _misses(xp: Namespace, t: Terms, x: Array) -> Array:
    return t.op.value(xp, [take(xp, x, a) for a in t.args], t.param[:, :, None]) - take(xp, x, t.out)


def restoring_cost(structure: Structure, x: np.ndarray) -> np.ndarray:
    """The cost (columns, lanes) under which an elastic linearisation at `x` misses its planes least."""
    parts = []
    for t in structure.terms:
        side = np.sign(np.nan_to_num(_misses(np, t, x)))
        parts += [side * slope for slope in _tangent_planes(np, t, x)[0]]
    return structure.term_columns.sum(np, np.concatenate([x[:0], *parts]))


def estimator_rows(xp: Namespace, structure: Structure, box: Interval, guide: Guide) -> Rows:
    """Every term's estimators over the boxes, in the order of `Structure.relaxed`."""
    values, lower, upper = [box.lo[:0]], [box.lo[:0]], [box.lo[:0]]
    table = xp.moveaxis(guide.points, 0, 1)
    for number, (t, places) in enumerate(
        zip(structure.terms + structure.hulls, structure.point_places, strict=True)
    ):
        shape = (len(t.out), box.lo.shape[1])
        *operands, result = (Interval(take(xp, box.lo, a), take(xp, box.hi, a)) for a in [*t.args, t.out])
        points = [xp.moveaxis(take(xp, table, k), 0, 1) for k in places] if t.op.curved else None
        found = t.op.estimators(xp, operands, result, points, t.param[:, :, None])
        coefficients = [[*e.args, e.out] for e in found]
        lo = [xp.full(shape, -xp.inf)] * len(found)
        local = xp.broadcast_to(guide.local, shape)
        hi = [xp.where(local, xp.inf, e.rhs) for e in found]
        if number < len(structure.terms) and (xp is not np or guide.local.any()):
            plane, rhs = _tangent_planes(xp, t, guide.x)
            held = guide.local & xp.isfinite(rhs)
            coefficients[0] = [
                xp.where(held, new, old) for new, old in zip(plane, coefficients[0], strict=True)
            ]
            miss = xp.where(guide.elastic & held, _misses(xp, t, guide.x), 0.0)
            lo[0] = xp.where(held, rhs + xp.minimum(miss, 0), lo[0])
            hi[0] = xp.where(held, rhs + xp.maximum(miss, 0), hi[0])
        values.append(_block(xp, coefficients, shape))
        lower += lo
        upper += hi
    return Rows(xp.concatenate(values), xp.concatenate(lower), xp.concatenate(upper))


def relax(xp: Namespace, structure: Structure, rows: Rows, box: Interval, guide: Guide) -> Rows:
    """The rows of `Structure.relaxed`."""
    return Rows(*map(xp.concatenate, zip(rows, estimator_rows(xp, structure, box, guide), strict=True)))


def residuals(xp: Namespace, structure: Structure, x: Array) -> Array:
    """How far each term's result column is from its operation's value: (terms, lanes), inf if undefined."""
    found = xp.abs(xp.concatenate([x[:0], *(_misses(xp, t, x) for t in structure.terms)]))
    return xp.where(xp.isnan(found), np.inf, found)

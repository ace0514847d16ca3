"""Moving a point off the edges at which the lifted model and the written one differ.

An optimum often lies at a jump, where rounding decides on which side the checker finds it, or at a limit such
as 0 log 0 that the written formula cannot take. A few least-squares Newton steps move it a hair inside.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gossip_jax.bounding.operations import LOG_MEAN, PAIRS, XLOGX
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Structure
from gossip_jax.bounding.tape import Terms
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import LOG_MEAN_SEPARATION

_HAIR = 1e-11  # relative to the numbers that a column is computed from
_NEAR = 1e-6  # a point that misses an edge or a term by more is left alone
_STEPS = 4
_VANISHING = {XLOGX: 0, PAIRS["relative_entropy"]: 0, PAIRS["square_over"]: 1}  # the operand that may reach 0


class _Wish(NamedTuple):
    """`x[column] - x[other] = value` for each term, in the lanes where it is `wanted`; -1 is no `other`."""

    column: np.ndarray  # (terms,)
    other: np.ndarray
    value: np.ndarray  # (terms, lanes)
    wanted: np.ndarray


def has_edges(structure: Structure) -> bool:
    return any(t.op.integral or t.op is LOG_MEAN or t.op in _VANISHING for t in structure.terms)


def _wish(t: Terms, x: np.ndarray, hair: np.ndarray, on_jumps: bool) -> _Wish | None:
    column = t.args[_VANISHING.get(t.op, 0)]
    a, step, none = x[column], hair[column], np.full(len(column), -1)
    if t.op in _VANISHING:
        return _Wish(column, none, step, a < step)
    if t.op is LOG_MEAN:
        gap, apart = a - x[t.args[1]], 10 * LOG_MEAN_SEPARATION * a
        return _Wish(column, t.args[1], np.where(gap < 0, -apart, apart), abs(gap) < apart)
    if not t.op.integral:
        return None
    w, param = x[t.out], t.param[:, :, None]
    (allowed,) = t.op.reverse(np, [Interval(-np.inf, np.inf)], Interval(w, w), param)
    closed = [on_jumps & (t.op.value(np, [end], param) == w) & (end % 1 == 0) for end in allowed]
    lo, hi = allowed.lo + step * ~closed[0], allowed.hi - step * ~closed[1]
    target = np.where(a < allowed.lo + step, lo, hi)
    return _Wish(column, none, target, (a < allowed.lo + step) | (a > allowed.hi - step))


def _by_lane(
    row: np.ndarray, col: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """The block-diagonal matrix of entries (entries, lanes), numbered as (items, lanes) arrays ravel."""
    lanes = values.shape[1]
    at = tuple((index[:, None] * lanes + np.arange(lanes)).ravel() for index in (row, col))
    return sparse.csr_array((values.ravel(), at), shape=(shape[0] * lanes, shape[1] * lanes))


def _term_equations(t: Terms, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The Jacobian and the misses of a group of terms; both are zero where a term has no slope."""
    operands, param, count = list(x[t.args]), t.param[:, :, None], len(t.out)
    miss = t.op.value(np, operands, param) - x[t.out]
    slopes = np.stack(np.broadcast_arrays(*t.op.gradient(np, operands, param), miss * 0 - 1))
    usable = np.isfinite(slopes).all(axis=0)
    row, col = np.tile(np.arange(count), len(slopes)), np.append(t.args, t.out)
    values = np.where(usable, slopes, 0.0).reshape(len(row), -1)
    return _by_lane(row, col, values, (count, len(x))), np.where(usable, miss, 0.0)


def _newton(
    system: System, trees: np.ndarray, x: np.ndarray, wishes: list[_Wish]
) -> tuple[np.ndarray, np.ndarray]:
    """Points (columns, lanes) that grant the wishes, and by how much each then misses anything."""
    from scipy.sparse.linalg import spsolve  # slow to import

    structure, rows = system.structure, system.rows(trees)
    matrix = _by_lane(structure.pattern.row, structure.pattern.col, rows.values, structure.pattern.shape)
    lo, hi = system.lo[trees].T, system.hi[trees].T
    if not any(t.op.integral for t in structure.terms):  # an amount that is forced to 0 must still leave it
        hi = np.where(np.arange(len(x))[:, None] < system.first, hi, np.maximum(hi, lo + 100 * _HAIR))
    free, active = ~structure.integer[:, None] & (lo < hi), rows.lo == rows.hi
    for step in range(_STEPS + 1):
        activity = (matrix @ x.ravel()).reshape(active.shape)
        excess = activity - np.clip(activity, rows.lo, rows.hi)
        active = (active | (excess != 0)) & ~system.implied[:, None]
        parts = [(sparse.diags_array(active.ravel() * 1.0) @ matrix, excess * active)]
        parts += [_term_equations(t, x) for t in structure.terms if not t.op.integral]
        for column, other, value, wanted in wishes:
            paired, row = (other >= 0)[:, None], np.tile(np.arange(len(column)), 2)
            entries = np.concatenate([wanted * 1.0, -1.0 * (wanted & paired)])
            jacobian = _by_lane(row, np.append(column, abs(other)), entries, (len(column), len(x)))
            parts.append((jacobian, np.where(wanted, x[column] - x[other] * paired - value, 0.0)))
        jacobian, miss = sparse.vstack([j for j, _ in parts]).tocsr(), np.concatenate([m for _, m in parts])
        scale = 1 / np.maximum(abs(jacobian).max(axis=1).toarray().ravel(), 1e-300)
        miss = scale * miss.ravel()
        if step < _STEPS:
            jacobian = sparse.diags_array(scale) @ jacobian @ sparse.diags_array(free.ravel() * 1.0)
            normal = jacobian.T @ jacobian + 1e-10 * sparse.eye_array(x.size)
            moved = x - spsolve(normal.tocsc(), jacobian.T @ miss).reshape(x.shape)
            x = np.where(free, np.clip(moved, lo, hi), x)
            free &= x == moved
    return x, abs(miss).reshape(-1, len(trees)).max(axis=0)


@np.errstate(all="ignore")
def moved_inside(
    system: System, trees: np.ndarray, points: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """New candidates, with their trees, for those of the points (k, columns) that lie at an edge.

    `cost` is the checker's, or inf; a point that costs what its columns promise needs no moving. A jump's
    closed side is tried both a hair inside and exactly at the jump, which a test with == needs.
    """
    structure, x, pattern = system.structure, points.T, system.structure.pattern
    rows, size = system.rows(trees), np.maximum(abs(x), 1.0)
    sums = np.where(rows.lo == rows.hi, pattern.by_row.max(np, abs(rows.values * x[pattern.col])), 0.0)
    sums = sums / np.maximum(pattern.by_row.max(np, abs(rows.values)), 1e-300)
    size = np.fmax(size, pattern.by_col.max(np, sums[pattern.row]))
    promised = (system.cost(rows) * x).sum(axis=0) + system.offset[trees]
    near = cost > promised + _NEAR * abs(promised) + _HAIR
    for t in (t for t in structure.terms if not t.op.integral):
        miss = abs(t.op.value(np, list(x[t.args]), t.param[:, :, None]) - x[t.out])
        near &= ~(miss > 10 * _NEAR * size[t.out]).any(axis=0)
    jumps, found = any(t.op.integral for t in structure.terms), [(trees[:0], points[:0])]
    for on_jumps in (False, True)[: 1 + jumps]:
        wishes = [wish for t in structure.terms if (wish := _wish(t, x, _HAIR * size, on_jumps))]
        for column, other, value, wanted in wishes:
            near &= ~(wanted & (other < 0)[:, None] & (abs(x[column] - value) > _NEAR * size[column])).any(
                axis=0
            )
        lanes = np.flatnonzero(near & np.concatenate([wish.wanted for wish in wishes]).any(axis=0))
        if len(lanes):
            own = [wish._replace(value=wish.value[:, lanes], wanted=wish.wanted[:, lanes]) for wish in wishes]
            new, miss = _newton(system, trees[lanes], x[:, lanes], own)
            # The checker's tolerance must not carry a point over a jump that the constraints forbid.
            honest = miss <= (0.01 * _HAIR * size[:, lanes].max(axis=0) if jumps else np.inf)
            found.append((trees[lanes][honest], new.T[honest]))
    return np.concatenate([t for t, _ in found]), np.concatenate([p for _, p in found])

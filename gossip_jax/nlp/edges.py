"""Projecting a point onto the constraints, and off the edges at which the lifted and written models differ.

An optimum often lies at a jump, where rounding decides on which side the checker finds it, or at a limit such
as 0 log 0 that the written formula cannot take. A few Gauss-Newton steps move it just inside.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gossip_jax.lifted import Structure, System, joined
from gossip_jax.model import Terms
from gossip_jax.operations import LOG_MEAN, PAIRS, XLOGX, Interval
from gossip_jax.tolerances import LOG_MEAN_SEPARATION

_MARGIN = 1e-11  # how far inside an edge a point is put, relative to the numbers that a column comes from
_ROOM = 100 * _MARGIN  # for an amount that is forced to 0, and must still leave it
_EXACT = 0.01 * _MARGIN  # a residual too small to carry a point back over a jump
_NEAR = 1e-6  # a point that misses an edge by more, or a term by ten times as much, is left alone
_STEPS = 4  # from so near, Newton's method reaches rounding in a few
_DAMPING = 1e-10  # keeps the normal equations regular where the step is not unique
_TINY = 1e-300  # in place of a divisor of 0
_VANISHING = {XLOGX: 0, PAIRS["relative_entropy"]: 0, PAIRS["square_over"]: 1}  # the operand that may reach 0


class _Target(NamedTuple):
    """`x[column] - x[other] = value` for each term, in the lanes where it is `wanted`; -1 is no `other`."""

    column: np.ndarray  # (terms,)
    other: np.ndarray
    value: np.ndarray  # (terms, lanes)
    wanted: np.ndarray


def has_edges(structure: Structure) -> bool:
    return any(t.op.integral or t.op is LOG_MEAN or t.op in _VANISHING for t in structure.terms)


def _target(t: Terms, x: np.ndarray, margins: np.ndarray, on_jumps: bool) -> _Target | None:
    """Say where the operands must go to leave an edge. With `on_jumps`, a closed side needs no margin."""
    column = t.args[_VANISHING.get(t.op, 0)]
    a = x[column]
    margin = margins[column]
    none = np.full(len(column), -1)
    if t.op in _VANISHING:
        return _Target(column, none, margin, a < margin)
    if t.op is LOG_MEAN:
        gap = a - x[t.args[1]]
        apart = 10 * LOG_MEAN_SEPARATION * a  # well clear of the noise
        return _Target(column, t.args[1], np.where(gap < 0, -apart, apart), abs(gap) < apart)
    if not t.op.integral:
        return None
    w = x[t.out]
    param = t.param[:, :, None]
    (allowed,) = t.op.reverse(np, [Interval(-np.inf, np.inf)], Interval(w, w), param)
    closed = [on_jumps & (t.op.value(np, [end], param) == w) & (end % 1 == 0) for end in allowed]
    lo, hi = allowed.lo + margin * ~closed[0], allowed.hi - margin * ~closed[1]
    too_low, too_high = a < allowed.lo + margin, a > allowed.hi - margin
    return _Target(column, none, np.where(too_low, lo, hi), too_low | too_high)


class _Linearised(NamedTuple):
    """Equations at a point: their Jacobian's entries, and their residuals."""

    row: np.ndarray  # (entries,)
    col: np.ndarray
    values: np.ndarray  # (entries, lanes)
    residual: np.ndarray  # (rows, lanes)


def _residual(t: Terms, x: np.ndarray) -> np.ndarray:
    return t.op.value(np, x[t.args], t.param[:, :, None]) - x[t.out]


def _of_terms(t: Terms, x: np.ndarray) -> _Linearised:
    residual = _residual(t, x)
    of_result = residual * 0 - 1  # NaN where the term is undefined
    slopes = np.stack(np.broadcast_arrays(*t.op.gradient(np, x[t.args], t.param[:, :, None]), of_result))
    usable = np.isfinite(slopes).all(axis=0)
    row = np.tile(np.arange(len(t.out)), len(slopes))
    values = np.where(usable, slopes, 0.0).reshape(len(row), -1)
    return _Linearised(row, np.append(t.args, t.out), values, np.where(usable, residual, 0.0))


def _of_target(target: _Target, x: np.ndarray) -> _Linearised:
    column, other, value, wanted = target
    paired = (other >= 0)[:, None]
    values = np.concatenate([1.0 * wanted, -1.0 * (wanted & paired)])
    residual = np.where(wanted, x[column] - x[other] * paired - value, 0.0)
    return _Linearised(np.tile(np.arange(len(column)), 2), np.append(column, abs(other)), values, residual)


def _stacked(parts: list[_Linearised]) -> _Linearised:
    """Put the parts one under another, with each row scaled to a largest entry of 1."""
    starts = np.cumsum([0, *(len(part.residual) for part in parts)])
    shifted = [part._replace(row=part.row + start) for part, start in zip(parts, starts, strict=False)]
    row, col, values, residual = map(np.concatenate, zip(*shifted, strict=True))
    largest = np.full_like(residual, _TINY)
    np.maximum.at(largest, row, abs(values))
    return _Linearised(row, col, values / largest[row], residual / largest)


def _least_change(equations: _Linearised, free: np.ndarray) -> np.ndarray:
    """Return the shortest step (columns, lanes) in the free columns that makes the residuals least."""
    from scipy.sparse.linalg import splu  # slow to import

    row, col, values, residual = equations
    lanes = free.shape[1]
    at = tuple((index[:, None] * lanes + np.arange(lanes)).ravel() for index in (row, col))
    jacobian = sparse.csr_array(((values * free[col]).ravel(), at), shape=(residual.size, free.size))
    jacobian.eliminate_zeros()
    normal = jacobian.T @ jacobian + _DAMPING * sparse.eye_array(free.size, format="csc")
    # The matrix is positive definite, so its diagonal gives stable pivots and keeps the factors sparse.
    factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return -factors.solve(jacobian.T @ residual.ravel()).reshape(free.shape)


def _projected(
    system: System, trees: np.ndarray, x: np.ndarray, targets: list[_Target], to_rounding: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Move points (columns, lanes) onto the rows, terms and targets. Also return their largest residuals."""
    pattern = system.structure.pattern
    rows = system.rows(trees)
    lo, hi = system.lo[trees].T, system.hi[trees].T
    if not to_rounding:
        hi[system.first :] = np.maximum(hi, lo + _ROOM)[system.first :]
    free = ~system.structure.integer[:, None] & (lo < hi)
    active = rows.lo == rows.hi
    for steps_left in reversed(range(_STEPS + 1)):
        activity = pattern.times(rows.values)(x)
        excess = activity - np.clip(activity, rows.lo, rows.hi)
        active = (active | (excess != 0)) & ~system.implied[:, None]
        parts = [_Linearised(pattern.row, pattern.col, rows.values * active[pattern.row], excess * active)]
        parts += [_of_terms(t, x) for t in system.structure.terms if not t.op.integral]
        equations = _stacked(parts + [_of_target(target, x) for target in targets])
        if not steps_left or not equations.residual.any():
            break
        moved = x + _least_change(equations, free)
        x = np.where(free, np.clip(moved, lo, hi), x)
        if not to_rounding and (x == moved).all():
            break
        free &= x == moved
    return x, abs(equations.residual).max(axis=0)


@np.errstate(all="ignore")
def repaired(system: System, trees: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move points (k, columns) that nearly meet the rows and terms, until they meet them to rounding."""
    return _projected(system, trees, points.T, [], to_rounding=True)[0].T


@np.errstate(all="ignore")
def moved_inside(
    system: System, trees: np.ndarray, points: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return trees and new candidates, for those of the points (k, columns) that lie at an edge.

    `cost` is the checker's, or inf; a point that costs what its columns promise needs no moving. A jump's
    closed side is tried both just inside and exactly at the jump, which a test with == needs.
    """
    terms = system.structure.terms
    pattern = system.structure.pattern
    rows = system.rows(trees)
    x = points.T
    # A column's size is at least that of the largest addend in its equations.
    addends = np.where(rows.lo == rows.hi, pattern.by_row.max(abs(rows.values * x[pattern.col])), 0.0)
    addends /= np.maximum(pattern.by_row.max(abs(rows.values)), _TINY)
    size = np.fmax(np.maximum(abs(x), 1.0), pattern.by_col.max(addends[pattern.row]))
    promised = (system.cost(rows) * x).sum(axis=0) + system.offset[trees]
    near = cost > promised + _NEAR * abs(promised) + _MARGIN
    for t in (t for t in terms if not t.op.integral):
        near &= ~(abs(_residual(t, x)) > 10 * _NEAR * size[t.out]).any(axis=0)
    if not near.any():
        return trees[:0], points[:0]

    jumps = any(t.op.integral for t in terms)
    found = [(trees[:0], points[:0])]
    for on_jumps in (False, True) if jumps else (False,):
        targets = list(filter(None, (_target(t, x, _MARGIN * size, on_jumps) for t in terms)))
        for column, other, value, wanted in targets:
            far = (other < 0)[:, None] & (abs(x[column] - value) > _NEAR * size[column])
            near &= ~(wanted & far).any(axis=0)
        lanes = np.flatnonzero(near & np.concatenate([target.wanted for target in targets]).any(axis=0))
        if len(lanes):
            own = [t._replace(value=t.value[:, lanes], wanted=t.wanted[:, lanes]) for t in targets]
            new, residual = _projected(system, trees[lanes], x[:, lanes], own, to_rounding=jumps)
            # The checker's tolerance must not carry a point over a jump that the constraints forbid.
            exact = residual <= (_EXACT * size[:, lanes].max(axis=0) if jumps else np.inf)
            found.append((trees[lanes][exact], new.T[exact]))
    return joined(found)

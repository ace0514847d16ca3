"""Moving a point off the edges at which the lifted model and the written one differ.

An optimum often lies at a jump, where rounding decides on which side the checker finds it, or at a limit such
as 0 log 0 that the written formula cannot take. A few least-squares Newton steps move it a hair inside.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.model.tape import Terms
from gossip_jax.operations import LOG_MEAN, PAIRS, XLOGX
from gossip_jax.operations.record import Interval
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


class _Equations(NamedTuple):
    """A Jacobian's entries, and the misses."""

    row: np.ndarray  # (entries,)
    col: np.ndarray
    values: np.ndarray  # (entries, lanes)
    miss: np.ndarray  # (rows, lanes)


def _of_terms(t: Terms, x: np.ndarray) -> _Equations:
    operands, param = list(x[t.args]), t.param[:, :, None]
    miss = t.op.value(np, operands, param) - x[t.out]
    slopes = np.stack(np.broadcast_arrays(*t.op.gradient(np, operands, param), miss * 0 - 1))
    usable, row = np.isfinite(slopes).all(axis=0), np.tile(np.arange(len(t.out)), len(slopes))
    values = np.where(usable, slopes, 0.0).reshape(len(row), -1)
    return _Equations(row, np.append(t.args, t.out), values, np.where(usable, miss, 0.0))


def _of_wish(wish: _Wish, x: np.ndarray) -> _Equations:
    column, other, value, wanted = wish
    paired, row = (other >= 0)[:, None], np.tile(np.arange(len(column)), 2)
    values = np.concatenate([1.0 * wanted, -1.0 * (wanted & paired)])
    miss = np.where(wanted, x[column] - x[other] * paired - value, 0.0)
    return _Equations(row, np.append(column, abs(other)), values, miss)


def _joined(parts: list[_Equations]) -> _Equations:
    """One under another, each row scaled to a largest entry of 1."""
    starts = np.cumsum([0, *(len(part.miss) for part in parts)])
    shifted = [part._replace(row=part.row + start) for part, start in zip(parts, starts, strict=False)]
    row, col, values, miss = map(np.concatenate, zip(*shifted, strict=True))
    largest = np.full_like(miss, 1e-300)
    np.maximum.at(largest, row, abs(values))
    return _Equations(row, col, values / largest[row], miss / largest)


def _least_change(equations: _Equations, free: np.ndarray) -> np.ndarray:
    """(columns, lanes): the shortest step in the free columns that undoes the misses, or most of them."""
    from scipy.sparse.linalg import spsolve  # slow to import

    row, col, values, miss = equations
    lanes = free.shape[1]
    at = tuple((index[:, None] * lanes + np.arange(lanes)).ravel() for index in (row, col))
    jacobian = sparse.csr_array(((values * free[col]).ravel(), at), shape=(miss.size, free.size))
    jacobian.eliminate_zeros()
    normal = jacobian.T @ jacobian + 1e-10 * sparse.eye_array(free.size, format="csc")
    return -spsolve(normal, jacobian.T @ miss.ravel()).reshape(free.shape)


def _newton(
    system: System, trees: np.ndarray, x: np.ndarray, wishes: list[_Wish], jumps: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Points (columns, lanes) that grant the wishes, and by how much each then misses anything."""
    structure, rows, pattern = system.structure, system.rows(trees), system.structure.pattern
    lo, hi = system.lo[trees].T, system.hi[trees].T
    if not jumps:  # an amount that is forced to 0 must still leave it
        hi = np.where(np.arange(len(x))[:, None] < system.first, hi, np.maximum(hi, lo + 100 * _HAIR))
    free, active = ~structure.integer[:, None] & (lo < hi), rows.lo == rows.hi
    for steps_left in reversed(range(_STEPS + 1)):
        activity = pattern.by_row.sum(rows.values * x[pattern.col])
        excess = activity - np.clip(activity, rows.lo, rows.hi)
        active = (active | (excess != 0)) & ~system.implied[:, None]
        parts = [_Equations(pattern.row, pattern.col, rows.values * active[pattern.row], excess * active)]
        parts += [_of_terms(t, x) for t in structure.terms if not t.op.integral]
        equations = _joined(parts + [_of_wish(wish, x) for wish in wishes])
        if not steps_left or not equations.miss.any():
            break
        moved = x + _least_change(equations, free)
        x = np.where(free, np.clip(moved, lo, hi), x)
        if not jumps and (x == moved).all():  # only a jump needs the last digits
            break
        free &= x == moved
    return x, abs(equations.miss).max(axis=0)


@np.errstate(all="ignore")
def repaired(system: System, trees: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (k, columns) that nearly meet the rows and terms, moved until they meet them to rounding."""
    return _newton(system, trees, points.T, [], jumps=True)[0].T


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
    sums = np.where(rows.lo == rows.hi, pattern.by_row.max(abs(rows.values * x[pattern.col])), 0.0)
    sums = sums / np.maximum(pattern.by_row.max(abs(rows.values)), 1e-300)
    size = np.fmax(size, pattern.by_col.max(sums[pattern.row]))
    promised = (system.cost(rows) * x).sum(axis=0) + system.offset[trees]
    near = cost > promised + _NEAR * abs(promised) + _HAIR
    for t in (t for t in structure.terms if not t.op.integral):
        miss = abs(t.op.value(np, list(x[t.args]), t.param[:, :, None]) - x[t.out])
        near &= ~(miss > 10 * _NEAR * size[t.out]).any(axis=0)
    jumps, found = any(t.op.integral for t in structure.terms), [(trees[:0], points[:0])]
    for on_jumps in (False, True)[: (1 + jumps) * int(near.any())]:
        wishes = [wish for t in structure.terms if (wish := _wish(t, x, _HAIR * size, on_jumps))]
        for column, other, value, wanted in wishes:
            near &= ~(wanted & (other < 0)[:, None] & (abs(x[column] - value) > _NEAR * size[column])).any(
                axis=0
            )
        lanes = np.flatnonzero(near & np.concatenate([wish.wanted for wish in wishes]).any(axis=0))
        if len(lanes):
            own = [wish._replace(value=wish.value[:, lanes], wanted=wish.wanted[:, lanes]) for wish in wishes]
            new, miss = _newton(system, trees[lanes], x[:, lanes], own, jumps)
            # The checker's tolerance must not carry a point over a jump that the constraints forbid.
            honest = miss <= (0.01 * _HAIR * size[:, lanes].max(axis=0) if jumps else np.inf)
            found.append((trees[lanes][honest], new.T[honest]))
    return np.concatenate([t for t, _ in found]), np.concatenate([p for _, p in found])

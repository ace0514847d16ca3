"""Forward-backward interval propagation over all rows and terms at once.

An objective cutoff is just another row. Each round keeps every feasible point, whenever it stops.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gossip_jax.bounding.operations.record import Array, Interval, Namespace, Operation
from gossip_jax.bounding.rounding import EPS, at_least, at_most
from gossip_jax.bounding.sparsity import Pattern, Segments, side_by_side, take
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.tolerances import INTEGRALITY

ROUNDS = 12  # at most, for a node
_PROGRESS = 0.05  # another round follows one that cut some width by this fraction
IGNORED = 1e50  # a derived bound beyond this is dropped, long before anything can overflow

Step = Callable[[Interval], Interval]


def row_margin(longest: Array) -> Array:
    """Covers the rounding of the longest row's sum, with room to spare for rounded data."""
    return 8 * EPS * (longest + 4)


def _margin(pattern: Pattern) -> float:
    return row_margin(pattern.by_row.counts.max())


def _tighter(xp: Namespace, box: Interval, lo: Array, hi: Array) -> Interval:
    # A NaN fails both comparisons, so it tightens nothing.
    lo = xp.where((lo > box.lo) & (lo > -IGNORED), lo, box.lo)
    return Interval(lo, xp.where((hi < box.hi) & (hi < IGNORED), hi, box.hi))


def _through_rows(xp: Namespace, pattern: Pattern, rows: Rows) -> Step:
    """No column can move further from the bound that favours a row than the row's slack allows."""
    a, margin = rows.values, _margin(pattern)
    steepness = xp.abs(1 / a)
    row_lo, row_hi = rows.lo - margin * xp.abs(rows.lo), rows.hi + margin * xp.abs(rows.hi)

    def term(favourable: Array, other: Array) -> Array:
        return a * xp.where(a > 0, favourable, xp.where(a < 0, other, 0.0))

    def shortfall(along: Array, against: Array) -> Array:
        reach = steepness * xp.where(a > 0, along, against)
        return xp.where(xp.abs(reach) < IGNORED, -reach, -xp.inf)

    def step(box: Interval) -> Interval:
        lo, hi = box.lo - margin * xp.abs(box.lo), box.hi + margin * xp.abs(box.hi)
        ends = take(xp, lo, pattern.col), take(xp, hi, pattern.col)
        least, most = side_by_side(xp, pattern.by_row.sum, term(*ends), term(*ends[::-1]))
        # An infinite bound makes a slack infinite or NaN, which limits nothing.
        slacks = take(xp, row_hi - least, pattern.row), take(xp, most - row_lo, pattern.row)
        down, up = side_by_side(xp, pattern.by_col.max, shortfall(*slacks[::-1]), shortfall(*slacks))
        return _tighter(xp, box, hi + down - margin * xp.abs(down), lo - up + margin * xp.abs(up))

    return step


def _through_unbounded(pattern: Pattern, rows: Rows, box: Interval) -> Interval:
    """Bound a column that is the only unbounded one in a row, which slacks cannot do."""
    a, by_row = rows.values, pattern.by_row
    at_lo, at_hi = a * box.lo[pattern.col], a * box.hi[pattern.col]

    def room(least: np.ndarray, side: np.ndarray) -> np.ndarray:
        unlimited = ~(np.abs(least) < IGNORED) & (a != 0)
        least = np.where(unlimited | (a == 0), 0.0, least)
        pad = _margin(pattern) * (by_row.sum(np, np.abs(least)) + np.abs(side))
        slack = np.where(
            by_row.sum(np, unlimited.astype(float)) == 1, side - by_row.sum(np, least) + pad, np.inf
        )
        return np.where(unlimited, slack[pattern.row], np.inf)

    most = room(np.where(a > 0, at_lo, at_hi), rows.hi) / a
    fewest = -room(-np.where(a > 0, at_hi, at_lo), -rows.lo) / a
    lo = np.where(a > 0, fewest, np.where(a < 0, most, -np.inf))
    hi = np.where(a > 0, most, np.where(a < 0, fewest, np.inf))
    return _gathered(np, pattern.by_col, box, lo, hi)


def _through_any_rows(pattern: Pattern, rows: Rows, box: Interval) -> Interval:
    if np.isinf(box.hi - box.lo).any():
        box = _through_unbounded(pattern, rows, box)
    return _through_rows(np, pattern, rows)(box)


def _gathered(xp: Namespace, owners: Segments, box: Interval, lo: Array, hi: Array) -> Interval:
    lo, hi = xp.where(lo == lo, lo, -xp.inf), xp.where(hi == hi, hi, xp.inf)
    lo, negated = side_by_side(xp, owners.max, lo, -hi)
    return _tighter(xp, box, lo, -negated)


def through_term(
    xp: Namespace, op: Operation, operands: list[Interval], known: Interval, param: Array
) -> list[Interval]:
    """New ranges of the operands, and of the result."""
    forward = op.interval(xp, operands, param)
    result = Interval(xp.maximum(forward.lo, known.lo), xp.minimum(forward.hi, known.hi))
    return [*op.reverse(xp, operands, result, param), result]


def _through_terms(xp: Namespace, structure: Structure, box: Interval) -> Interval:
    found: list[Interval] = []
    for t in structure.terms:
        *operands, known = (Interval(take(xp, box.lo, a), take(xp, box.hi, a)) for a in [*t.args, t.out])
        found += through_term(xp, t.op, operands, known, t.param[:, :, None])
    if not found:
        return box
    lo, hi = xp.concatenate([f.lo for f in found]), xp.concatenate([f.hi for f in found])
    if xp is not np:  # or XLA recomputes the rules inside each gather
        from jax import lax

        lo, hi = lax.optimization_barrier((lo, hi))
    return _gathered(xp, structure.term_columns, box, lo, hi)


def _integral(xp: Namespace, whole: np.ndarray, box: Interval) -> Interval:
    """Callers count on an integer's range ending at integers."""
    if isinstance(whole, np.ndarray) and not whole.any():
        return box
    return Interval(
        xp.where(whole[:, None], xp.ceil(box.lo - INTEGRALITY), box.lo),
        xp.where(whole[:, None], xp.floor(box.hi + INTEGRALITY), box.hi),
    )


def is_progress(xp: Namespace, old: tuple[Array, Array], new: tuple[Array, Array], share: float) -> Array:
    """Whether a range has shrunk by this share of what is left, and by more than noise."""
    lo, hi = new
    gain = xp.where(lo > old[0], lo - old[0], 0.0) + xp.where(hi < old[1], old[1] - hi, 0.0)
    size = at_least(xp, hi, -lo)
    return gain >= share * at_most(xp, hi - lo, IGNORED) + 1e-7 * at_most(xp, size, IGNORED) + 1e-9


def _round(
    xp: Namespace, structure: Structure, through_rows: Step, box: Interval
) -> tuple[Interval, Array, Array]:
    """Returns the new boxes, the lanes proven empty, and the lanes worth another round."""
    lo, hi = _through_terms(xp, structure, _integral(xp, structure.integer, through_rows(box)))
    lo, hi = _integral(xp, structure.integer & (structure.term_columns.counts > 0), Interval(lo, hi))
    empty = xp.any(lo > hi, axis=0)
    lo, hi = (
        xp.where(empty, box.lo, xp.minimum(lo, IGNORED)),
        xp.where(empty, box.hi, xp.maximum(hi, -IGNORED)),
    )
    return Interval(lo, hi), empty, xp.any(is_progress(xp, box, (lo, hi), _PROGRESS), axis=0)


def propagate(
    xp: Namespace,
    structure: Structure,
    rounds: int,
    rows: Rows,
    box: Interval,
    stop: Callable[[], bool] = lambda: False,
) -> tuple[Interval, Array]:
    """Shrink boxes (columns, lanes) for at most `rounds` rounds. Also returns the lanes proven infeasible.

    An infeasible lane keeps an uncrossed box, so that later steps need no special case for it. Only the eager
    form asks `stop` between rounds.
    """
    pattern, empty = structure.pattern, xp.any(box.lo > box.hi, axis=0)
    box = Interval(xp.minimum(box.lo, box.hi), box.hi)
    if xp is not np:
        from jax import lax

        through_rows = _through_rows(xp, pattern, rows)

        def step(state: tuple) -> tuple:
            box, empty, busy = _round(xp, structure, through_rows, state[0])
            return box, empty | state[1], busy, state[3] + 1

        return lax.while_loop(lambda s: xp.any(s[2]) & (s[3] < rounds), step, (box, empty, ~empty, 0))[:2]

    box, busy = Interval(box.lo, box.hi.copy()), np.flatnonzero(~empty)
    for _ in range(rounds):
        if not len(busy) or stop():
            break
        part, old = Rows(*(table[:, busy] for table in rows)), Interval(box.lo[:, busy], box.hi[:, busy])
        step = partial(_through_any_rows, pattern, part)
        (box.lo[:, busy], box.hi[:, busy]), empty[busy], again = _round(np, structure, step, old)
        busy = busy[again]
    return box, empty

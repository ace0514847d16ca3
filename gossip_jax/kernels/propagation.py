"""Forward-backward interval propagation on one lane. An objective cutoff is just another row.

Each row and term uses the latest bounds, and waits until one of them moves. Each round keeps every feasible
point, whenever it stops.
"""

import numpy as np

from gossip_jax.compiler import kernel, xp
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import Group
from gossip_jax.kernels.terms import give_ranges
from gossip_jax.operations.rounding import EPS, at_least, at_most
from gossip_jax.tolerances import INTEGRALITY

ROUNDS = 12  # at most, for a node
IGNORED = 1e50  # a derived bound beyond this is dropped, long before anything can overflow
_PROGRESS = 0.02  # share of its width by which a range must shrink to wake its rows and terms


def _row_margin(longest: int) -> float:
    """Covers the rounding of the longest row's sum, with room to spare for rounded data."""
    return 8 * EPS * (longest + 4)


def _is_progress(old: tuple[float, float], lo: float, hi: float) -> bool:
    """Says whether a range has shrunk notably, and by more than noise."""
    gain = xp.where(lo > old[0], lo - old[0], 0.0) + xp.where(hi < old[1], old[1] - hi, 0.0)
    size = at_least(xp, hi, -lo)
    return gain >= _PROGRESS * at_most(xp, hi - lo, IGNORED) + 1e-7 * at_most(xp, size, IGNORED) + 1e-9


@kernel
def _narrow(w: Lane, j: int, new_lo: float, new_hi: float) -> bool:
    """Returns whether anything is left; if not, the range stays as it was. A NaN narrows nothing."""
    s, old_lo, old_hi = w.shape, w.lo[j], w.hi[j]
    lo = xp.where((new_lo > old_lo) & (new_lo > -IGNORED), new_lo, old_lo)
    hi = xp.where((new_hi < old_hi) & (new_hi < IGNORED), new_hi, old_hi)
    if s.integer[j]:
        lo, hi = xp.ceil(lo - INTEGRALITY), xp.floor(hi + INTEGRALITY)
    if lo > hi:
        return False
    w.lo[j], w.hi[j] = min(lo, IGNORED), max(hi, -IGNORED)
    if _is_progress((old_lo, old_hi), w.lo[j], w.hi[j]):
        for k in range(s.user_starts[j], s.user_starts[j + 1]):
            w.waiting[s.users[k]] = 1
    return True


@kernel
def _through_side(w: Lane, row: int, sign: float, side: float) -> bool:
    """For `sign * row <= side`: no column can move further from its best end than the slack allows."""
    s, margin = w.shape, _row_margin(w.shape.longest)
    start, stop = s.starts[row], s.starts[row + 1]
    least, widest, unlimited = 0.0, 0.0, 0
    for e in range(start, stop):
        a, j = sign * w.values[e], s.col[e]
        if a != 0:
            one, other = a * w.lo[j], a * w.hi[j]
            term = min(one, other)
            limited = abs(term) < IGNORED
            least += xp.where(limited, term - margin * abs(term), 0.0)
            widest, unlimited = max(widest, abs(one - other)), unlimited + (not limited)
    slack = side + margin * abs(side) - least
    if unlimited > 1 or (unlimited == 0 and slack >= widest):
        return True
    for e in range(start, stop):
        a, j = sign * w.values[e], s.col[e]
        way = xp.where(a > 0, 1.0, -1.0)
        best, worst = xp.where(a > 0, w.lo[j], -w.hi[j]), xp.where(a > 0, w.hi[j], -w.lo[j])
        limited = abs(a * best) < IGNORED
        if a == 0 or (limited and (unlimited > 0 or abs(a) * (worst - best) <= slack)):
            continue
        reach = slack / abs(a)
        limit = xp.where(limited, best, 0.0) + (reach + margin * abs(reach))
        if abs(reach) < IGNORED and limit < worst:
            ends = xp.where(way > 0, -np.inf, -limit), xp.where(way > 0, limit, np.inf)
            if not _narrow(w, j, ends[0], ends[1]):
                return False
    return True


@kernel
def _through_row(w: Lane, row: int) -> bool:
    """Both sides at once, if the box is finite."""
    s, margin, side_lo, side_hi = w.shape, _row_margin(w.shape.longest), w.row_lo[row], w.row_hi[row]
    least, most, low_size, high_size, widest = 0.0, 0.0, 0.0, 0.0, 0.0
    for e in range(s.starts[row], s.starts[row + 1]):
        one, other = w.values[e] * w.lo[s.col[e]], w.values[e] * w.hi[s.col[e]]
        low, high = min(one, other), max(other, one)  # a NaN reaches one of them
        least, low_size, widest = least + low, low_size + abs(low), max(widest, high - low)
        most, high_size = most + high, high_size + abs(high)
    if not low_size + high_size < IGNORED:
        return (side_hi == np.inf or _through_side(w, row, 1.0, side_hi)) and (
            side_lo == -np.inf or _through_side(w, row, -1.0, -side_lo)
        )
    up = side_hi - least + margin * (abs(side_hi) + low_size)
    down = most - side_lo + margin * (abs(side_lo) + high_size)
    slack = min(up, down)
    if slack >= widest:
        return True
    for e in range(s.starts[row], s.starts[row + 1]):
        a, j = w.values[e], s.col[e]
        if (abs(a) * (w.hi[j] - w.lo[j]) > slack) & (a != 0):
            rise, fall = xp.where(a > 0, up, down) / abs(a), xp.where(a > 0, down, up) / abs(a)
            lo, hi = w.hi[j] - (fall + margin * abs(fall)), w.lo[j] + (rise + margin * abs(rise))
            if not _narrow(
                w, j, xp.where(fall > -IGNORED, lo, -np.inf), xp.where(rise > -IGNORED, hi, np.inf)
            ):
                return False
    return True


@kernel
def _through_block(w: Lane, g: Group, count: int) -> bool:
    give_ranges(w, g, count, w.lo, w.hi)
    g.narrow(w.given[0], w.found[0], count)
    for b in range(count):
        for k in range(g.arity + 1):
            j, lo, hi = g.columns[w.block[b], k], w.found[2 * k, b], w.found[2 * k + 1, b]
            if (lo > w.lo[j]) | (hi < w.hi[j]) and not _narrow(w, j, lo, hi):
                return False
    return True


@kernel
def propagate(w: Lane, rounds: int) -> bool:
    """Shrink the lane's box. Returns False if that proves it infeasible; even then it is not crossed."""
    s, possible = w.shape, True
    for j in range(s.n):
        if (w.lo[j] > w.hi[j]) | (s.integer[j] != 0):
            possible &= w.lo[j] <= w.hi[j]
            w.lo[j] = min(w.lo[j], w.hi[j])
            possible &= _narrow(w, j, -np.inf, np.inf)
    w.waiting[: s.linear + s.terms] = 1
    for _ in range(rounds * possible):
        busy = False
        for row in range(s.linear):
            if (w.waiting[row] != 0) & ((w.row_lo[row] > -np.inf) | (w.row_hi[row] < np.inf)):
                if not _through_row(w, row):
                    return False
                w.waiting[row], busy = 0, True
        for number in range(s.term_groups):
            g, count = s.groups[number], 0
            waiting = w.waiting[s.linear + g.first_term :]
            for term in range(g.count):
                w.block[count] = term
                count += waiting[term]
                waiting[term] = 0
                if (count == WIDTH) | ((count > 0) & (term == g.count - 1)):
                    if not _through_block(w, g, count):
                        return False
                    count, busy = 0, True
        if (not busy) | (w.halt[0] != 0):
            break
    return possible

"""Forward-backward interval propagation on one lane. An objective cutoff is just another row.

Each row and term uses the latest bounds, and waits until one of them moves. Each round keeps every feasible
point, whenever it stops.
"""

import numpy as np

from gossip_jax.compiler import WIDTH, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import TermGroup
from gossip_jax.kernels.terms import write_ranges
from gossip_jax.operations import EPS, at_least, at_most
from gossip_jax.tolerances import INTEGRALITY

ROUNDS = 12  # at most, for a node: ranges that shrink slowly could go on for ever
_HUGE = 1e50  # a derived bound beyond this is dropped, long before anything can overflow
_PROGRESS = 0.02  # share of its width by which a range must shrink to wake its rows and terms
_RELATIVE_NOISE = 1e-7  # of a range's magnitude: a smaller gain is not worth another round either
_ABSOLUTE_NOISE = 1e-9


def _row_margin(longest: int) -> float:
    """Return a share that covers the rounding of the longest row's sum, and of its data too."""
    return 8 * EPS * (longest + 4)


def _is_progress(old: tuple[float, float], lo: float, hi: float) -> bool:
    """Say whether a range has shrunk notably, and by more than noise."""
    gain = xp.where(lo > old[0], lo - old[0], 0.0) + xp.where(hi < old[1], old[1] - hi, 0.0)
    size = at_most(xp, at_least(xp, hi, -lo), _HUGE)
    return gain >= _PROGRESS * at_most(xp, hi - lo, _HUGE) + _RELATIVE_NOISE * size + _ABSOLUTE_NOISE


@kernel
def _narrow(lane: Lane, j: int, new_lo: float, new_hi: float) -> bool:
    """Narrow a range, or return False and leave it if nothing would be left. A NaN narrows nothing."""
    shape = lane.shape
    old_lo, old_hi = lane.lo[j], lane.hi[j]
    lo = xp.where((new_lo > old_lo) & (new_lo > -_HUGE), new_lo, old_lo)
    hi = xp.where((new_hi < old_hi) & (new_hi < _HUGE), new_hi, old_hi)
    if shape.integer[j]:
        lo, hi = xp.ceil(lo - INTEGRALITY), xp.floor(hi + INTEGRALITY)
    if lo > hi:
        return False
    lane.lo[j], lane.hi[j] = min(lo, _HUGE), max(hi, -_HUGE)
    if _is_progress((old_lo, old_hi), lane.lo[j], lane.hi[j]):
        for k in range(shape.user_starts[j], shape.user_starts[j + 1]):
            lane.waiting[shape.users[k]] = 1
    return True


@kernel
def _propagate_side(lane: Lane, row: int, sign: float, side: float) -> bool:
    """Propagate `sign * row <= side`: no column can move further from its best end than the slack allows."""
    shape = lane.shape
    margin = _row_margin(shape.longest)
    least = widest = 0.0
    unbounded = 0  # terms
    for e in range(shape.starts[row], shape.starts[row + 1]):
        a = sign * lane.values[e]
        if a != 0:
            at_lo, at_hi = a * lane.lo[shape.col[e]], a * lane.hi[shape.col[e]]
            term = min(at_lo, at_hi)
            is_bounded = abs(term) < _HUGE
            least += xp.where(is_bounded, term - margin * abs(term), 0.0)
            unbounded += xp.where(is_bounded, 0, 1)
            widest = max(widest, abs(at_lo - at_hi))
    slack = side + margin * abs(side) - least
    if unbounded > 1 or (unbounded == 0 and slack >= widest):
        return True
    for e in range(shape.starts[row], shape.starts[row + 1]):
        a = sign * lane.values[e]
        j = shape.col[e]
        best = xp.where(a > 0, lane.lo[j], -lane.hi[j])  # of the column, negated if its coefficient is
        worst = xp.where(a > 0, lane.hi[j], -lane.lo[j])
        is_bounded = abs(a * best) < _HUGE
        if a == 0 or (is_bounded and (unbounded > 0 or abs(a) * (worst - best) <= slack)):
            continue
        reach = slack / abs(a)
        limit = xp.where(is_bounded, best, 0.0) + (reach + margin * abs(reach))
        if abs(reach) < _HUGE and limit < worst:
            lo, hi = xp.where(a > 0, -np.inf, -limit), xp.where(a > 0, limit, np.inf)
            if not _narrow(lane, j, lo, hi):
                return False
    return True


@kernel
def _propagate_row(lane: Lane, row: int) -> bool:
    """Propagate both sides of a row, in one pass if its columns are bounded."""
    shape = lane.shape
    margin = _row_margin(shape.longest)
    side_lo, side_hi = lane.row_lo[row], lane.row_hi[row]
    least = most = least_size = most_size = widest = 0.0
    for e in range(shape.starts[row], shape.starts[row + 1]):
        at_lo, at_hi = lane.values[e] * lane.lo[shape.col[e]], lane.values[e] * lane.hi[shape.col[e]]
        low, high = min(at_lo, at_hi), max(at_hi, at_lo)  # a NaN reaches one of them
        least += low
        most += high
        least_size += abs(low)
        most_size += abs(high)
        widest = max(widest, high - low)
    if not least_size + most_size < _HUGE:
        if side_hi != np.inf and not _propagate_side(lane, row, 1.0, side_hi):
            return False
        return side_lo == -np.inf or _propagate_side(lane, row, -1.0, -side_lo)
    slack_hi = side_hi - least + margin * (abs(side_hi) + least_size)
    slack_lo = most - side_lo + margin * (abs(side_lo) + most_size)
    slack = min(slack_hi, slack_lo)
    if slack >= widest:
        return True
    for e in range(shape.starts[row], shape.starts[row + 1]):
        a = lane.values[e]
        j = shape.col[e]
        if (abs(a) * (lane.hi[j] - lane.lo[j]) > slack) & (a != 0):
            rise = xp.where(a > 0, slack_hi, slack_lo) / abs(a)
            fall = xp.where(a > 0, slack_lo, slack_hi) / abs(a)
            lo = xp.where(fall > -_HUGE, lane.hi[j] - (fall + margin * abs(fall)), -np.inf)
            hi = xp.where(rise > -_HUGE, lane.lo[j] + (rise + margin * abs(rise)), np.inf)
            if not _narrow(lane, j, lo, hi):
                return False
    return True


@kernel
def _propagate_terms(lane: Lane, group: TermGroup, count: int) -> bool:
    """Propagate the first `count` terms of `lane.block`."""
    write_ranges(lane, group, count, lane.lo, lane.hi)
    group.narrow(lane.inputs[0], lane.outputs[0], count)
    for b in range(count):
        for k in range(group.arity + 1):
            j = group.columns[lane.block[b], k]
            lo, hi = lane.outputs[2 * k, b], lane.outputs[2 * k + 1, b]
            if (lo > lane.lo[j]) | (hi < lane.hi[j]) and not _narrow(lane, j, lo, hi):
                return False
    return True


@kernel
def propagate(lane: Lane, rounds: int) -> bool:
    """Shrink the lane's box. Return False if that proves it infeasible; even then it is not crossed."""
    shape = lane.shape
    possible = True
    for j in range(shape.n):
        if (lane.lo[j] > lane.hi[j]) | (shape.integer[j] != 0):
            possible &= lane.lo[j] <= lane.hi[j]
            lane.lo[j] = min(lane.lo[j], lane.hi[j])
            possible &= _narrow(lane, j, -np.inf, np.inf)
    if not possible:
        return False
    lane.waiting[: shape.linear + shape.terms] = 1
    for _ in range(rounds):
        busy = False
        for row in range(shape.linear):
            if (lane.waiting[row] != 0) & ((lane.row_lo[row] > -np.inf) | (lane.row_hi[row] < np.inf)):
                if not _propagate_row(lane, row):
                    return False
                lane.waiting[row] = 0
                busy = True
        for number in range(shape.term_groups):
            group = shape.groups[number]
            waiting = lane.waiting[shape.linear + group.first_term :]
            count = 0
            for term in range(group.count):
                lane.block[count] = term
                count += waiting[term]
                waiting[term] = 0
                if (count == WIDTH) | ((count > 0) & (term == group.count - 1)):
                    if not _propagate_terms(lane, group, count):
                        return False
                    count = 0
                    busy = True
        if (not busy) | (lane.halt[0] != 0):
            break
    return True

"""Where to split a node: violations, weighed by the LP's multipliers and by pseudocosts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.tables import LEAST_SIZE, NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.kernels.tangents import price_violations, saving_cut_by_tangents
from gossip_jax.operations import Array, Namespace
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY, INTEGRALITY, NARROWEST_BOX

_TOWARDS_MIDDLE = 0.3  # how far the split moves from the LP's point to the middle, so that both parts shrink
_REACH = 10  # an unbounded range is split at this multiple of its least magnitude
_FARTHEST = 1e15  # and not beyond this, where floats are about a unit apart
_WIDEST_ROOT = 1e6  # times a range's magnitude: the most that counts of a root's range, which may be infinite
_WIDEST_RESULT = 1e9  # likewise for a term's result, and its reciprocal is the least
_MOST_REPEATS = 60  # of one box with new tangents, so that it is split in the end
_REPEAT_SHARE = 0.5  # of the violations' saving that tangents must remove, to be better than a split
_UNPRICED = 0.2  # weight of violations that the LP puts no price on, as on a plateau of its objective
_LEAST_PRICE = 1e-12  # so that they count even if nothing has a price
_INTEGER = 1e6  # preference for a fractional integer, which is all but absolute
_BROKEN = 0.1 * FEASIBILITY  # relative violation of a row once integers are rounded, within the checker's
_MET = 1e-5  # relative violation of a term, below which the point is worth the checker's time


class PseudocostWeights(NamedTuple):
    """What the pseudocosts make of each column's promise, and of its fraction."""

    spatial: Floats  # (columns,)
    fractional: Floats


def _width_share(lo: float, hi: float, root_width: float) -> tuple[bool, bool, float]:
    """Return whether a range can be split, whether it is open-ended, and its share of the root's."""
    width = hi - lo
    size = xp.maximum(abs(lo), abs(hi))
    open_ended = xp.isinf(width) & (abs(xp.clip(0.0, lo, hi)) < _FARTHEST)
    splittable = (width > NARROWEST_BOX * xp.maximum(size, LEAST_SIZE)) | open_ended
    share = xp.fmin(width / xp.minimum(root_width, _WIDEST_ROOT * xp.maximum(1.0, size)), 1.0)
    return splittable, open_ended, xp.where(splittable, share, 0.0)


def _relative_violation(lane: Lane, term: int) -> float:
    """Return a term's violation as a share of its result's range."""
    width = lane.root_width[lane.shape.results[term]]
    return xp.minimum(
        lane.residual[term] / xp.maximum(xp.minimum(width, _WIDEST_RESULT), 1 / _WIDEST_RESULT), 1.0
    )


def split_value(
    xp: Namespace,
    x: Array,
    lo: Array,
    hi: Array,
    blind: Array,
    whole: Array,
    inwards: float = _TOWARDS_MIDDLE,
) -> Array:
    """Split near `x`, or in the middle if `blind`. An integer's upper half starts one above."""
    near = xp.clip(0.0, lo, hi)
    reach = _REACH * xp.maximum(1.0, xp.abs(near))
    beyond = xp.where(xp.isinf(lo), xp.where(xp.isinf(hi), 0.0, near - reach), near + reach)
    middle = 0.5 * lo + 0.5 * hi
    value = xp.where(blind, middle, xp.where(whole, x, x + inwards * (middle - x)))
    value = xp.where(xp.isfinite(value) & xp.isfinite(middle), value, beyond)
    return xp.where(whole, xp.clip(xp.floor(value + INTEGRALITY), lo, hi - 1), value)


def _is_fractional(fraction: float) -> bool:
    return (fraction > INTEGRALITY) & (1 - fraction > INTEGRALITY)


@kernel
def _write_fractions(lane: Lane) -> None:
    """Judge integrality by its effect on the rows too: under a large coefficient, 1e-9 is not zero.

    If the point is integral but breaks a row once it is rounded, that row's unfixed integers count as halves.
    The last row is the objective, which rounding must not raise.
    """
    shape = lane.shape
    integral = all_fixed = True
    for j in range(shape.n):
        lane.fraction[j] = xp.where(shape.integer[j] != 0, lane.x[j] - xp.floor(lane.x[j]), 0.0)
        integral &= min(lane.fraction[j], 1 - lane.fraction[j]) <= INTEGRALITY
        all_fixed &= (shape.integer[j] == 0) | (lane.lo[j] == lane.hi[j])
    if all_fixed or not integral:
        return
    for row in range(shape.linear):
        activity = size = change = 0.0
        for e in range(shape.starts[row], shape.starts[row + 1]):
            x = lane.x[shape.col[e]]
            rounded = xp.where(shape.integer[shape.col[e]] != 0, xp.round(x), x)
            activity += lane.values[e] * rounded
            is_exact = (shape.integer[shape.col[e]] != 0) & (row < shape.linear - 1)  # as for the checker
            size += abs(lane.values[e] * rounded) * xp.where(is_exact, DATA_ROUNDING / _BROKEN, 1.0)
            change += lane.values[e] * (rounded - x)
        excess = max(activity - lane.row_hi[row], lane.row_lo[row] - activity)
        if xp.where(row == shape.linear - 1, change, excess) > _BROKEN * xp.maximum(size, 1.0):
            for e in range(shape.starts[row], shape.starts[row + 1]):
                j = shape.col[e]
                if (shape.integer[j] != 0) & (lane.lo[j] < lane.hi[j]) & (lane.values[e] != 0):
                    lane.fraction[j] = 0.5


@kernel
def _write_promises(lane: Lane) -> float:
    """Share the terms' savings out to their operands, and return their total."""
    shape = lane.shape
    priced = total = 0.0
    violation = 1e-300  # never zero, since it divides
    for t in range(shape.terms):
        priced += lane.saving[t]
        violation += _relative_violation(lane, t)
    unpriced = _UNPRICED * (priced + _LEAST_PRICE) / violation
    lane.promise[: shape.n] = 0
    for number in range(shape.term_groups):
        group = shape.groups[number]
        for term in range(group.count):
            t = group.first_term + term
            lane.saving[t] += unpriced * _relative_violation(lane, t)
            total += lane.saving[t]
            for k in range(group.arity):
                lane.promise[group.columns[term, k]] += lane.saving[t]
    return total


@kernel
def write_split(lane: Lane, j: int, blind: bool, nodes: Nodes, node: int) -> None:
    """Write where a column would be split, and what that promises."""
    nodes.value[node] = split_value(xp, lane.x[j], lane.lo[j], lane.hi[j], blind, lane.shape.integer[j] != 0)
    fraction = lane.fraction[j]
    nodes.promise[node, 0] = xp.where(_is_fractional(fraction), -fraction, lane.promise[j])
    nodes.promise[node, 1] = xp.where(_is_fractional(fraction), fraction - 1, lane.promise[j])


@kernel
def choose_branch(lane: Lane, weights: PseudocostWeights, nodes: Nodes, node: int) -> bool:
    """Write where to split the node. Return whether the point is integral and nearly meets the terms."""
    shape = lane.shape
    price_violations(lane)
    saving = _write_promises(lane)
    if shape.has_integers:
        _write_fractions(lane)
    best = widest = 0
    best_score = widest_share = 0.0
    integral = True
    for j in range(shape.n):
        if shape.integer[j] | shape.operand[j]:
            splittable, open_ended, share = _width_share(lane.lo[j], lane.hi[j], lane.root_width[j])
            lane.promise[j] *= share
            score = lane.promise[j] * weights.spatial[j]
            if _is_fractional(lane.fraction[j]) & splittable:
                score += _INTEGER * xp.sqrt(lane.fraction[j] * (1 - lane.fraction[j]) * weights.fractional[j])
                integral = False
            lane.score[j] = score
            best = xp.where(score > best_score, j, best)
            best_score = max(best_score, score)
            share += xp.where(open_ended, 1.0, 0.0)
            widest = xp.where(share > widest_share, j, widest)
            widest_share = max(widest_share, share)
    # Without a usable LP point, or a violation, the widest range is halved.
    blind = (not best_score > 0) | (abs(lane.bound) == np.inf)
    j = xp.where(blind, widest, best)
    write_split(lane, j, blind, nodes, node)
    may_repeat = (shape.curved_count > 0) & (nodes.repeats[node] < _MOST_REPEATS) & (abs(lane.bound) < np.inf)
    if may_repeat & integral and saving_cut_by_tangents(lane, lane.lo, lane.hi) > _REPEAT_SHARE * saving:
        nodes.column[node] = UNSPLIT
        nodes.repeats[node] += 1
    else:
        nodes.column[node] = xp.where((widest_share > 0) | (not blind), j, NO_COLUMN)
        nodes.repeats[node] = 0
    for t in range(shape.terms):
        integral &= lane.residual[t] < _MET * xp.maximum(1.0, abs(lane.x[shape.results[t]]))
    return integral

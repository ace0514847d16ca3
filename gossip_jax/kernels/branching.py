"""Where to split a node: violations, weighed by the LP's multipliers and by pseudocosts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.tables import NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.kernels.tangents import curable, price_errors
from gossip_jax.operations.record import Array, Namespace
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY, NARROWEST_BOX

_TOWARDS_MIDDLE = 0.3  # how far the branching point moves from the LP point to the box's middle
_FARTHEST = 1e15  # an unbounded range is not split beyond this
_MOST_REPEATS = 60  # of one box, with new tangents
_UNPRICED = 0.2  # weight of violations that the LP puts no price on, as on a plateau of its objective
_INTEGER = 1e6  # preference for a fractional integer
_BROKEN = 0.1 * FEASIBILITY  # relative violation of a row, once the integers are rounded
_MET = 1e-5  # relative violation of a term, below which the checker is shown the point


class Weights(NamedTuple):
    """What the pseudocosts make of each column's promise, and of its fraction."""

    spatial: Floats
    fractional: Floats


def _room(lo: float, hi: float, root_width: float) -> tuple[bool, bool, float]:
    """Returns whether a range can be split, whether it is open-ended, and its share of the root's."""
    width = hi - lo
    size = xp.maximum(abs(lo), abs(hi))
    open_ended = xp.isinf(width) & (abs(xp.clip(0.0, lo, hi)) < _FARTHEST)
    splittable = (width > NARROWEST_BOX * xp.maximum(size, 1e-3)) | open_ended
    share = xp.fmin(width / xp.minimum(root_width, 1e6 * xp.maximum(1.0, size)), 1.0)
    return splittable, open_ended, xp.where(splittable, share, 0.0)


def _spread(w: Lane, term: int) -> float:
    """Returns a term's violation as a share of its result's range."""
    width = w.root_width[w.shape.results[term]]
    return xp.minimum(w.miss[term] / xp.maximum(xp.minimum(width, 1e9), 1e-9), 1.0)


def split_value(
    xp: Namespace,
    x: Array,
    lo: Array,
    hi: Array,
    blind: Array,
    whole: Array,
    inwards: float = _TOWARDS_MIDDLE,
) -> Array:
    """Splits near `x`, or in the middle if `blind`. An integer's upper half starts one above."""
    near = xp.clip(0.0, lo, hi)
    reach = 10 * xp.maximum(1.0, xp.abs(near))
    beyond = xp.where(xp.isinf(lo), xp.where(xp.isinf(hi), 0.0, near - reach), near + reach)
    middle = 0.5 * lo + 0.5 * hi
    value = xp.where(blind, middle, xp.where(whole, x, x + inwards * (middle - x)))
    value = xp.where(xp.isfinite(value) & xp.isfinite(middle), value, beyond)
    return xp.where(whole, xp.clip(xp.floor(value + INTEGRALITY), lo, hi - 1), value)


@kernel
def _write_fractions(w: Lane, fraction: Floats) -> None:
    """Judges integrality by its effect on the rows too: under a large coefficient, 1e-9 is not zero.

    If the point is integral but breaks a row once it is rounded, that row's unfixed integers count as halves.
    The last row is the objective, which rounding must not raise.
    """
    s, integral, exact = w.shape, True, True
    for j in range(s.n):
        fraction[j] = xp.where(s.integer[j] != 0, w.x[j] - xp.floor(w.x[j]), 0.0)
        integral &= min(fraction[j], 1 - fraction[j]) <= INTEGRALITY
        exact &= (s.integer[j] == 0) | (w.lo[j] == w.hi[j])
    for row in range(s.linear * (integral & (not exact))):
        activity, size, change = 0.0, 0.0, 0.0
        for e in range(s.starts[row], s.starts[row + 1]):
            x = w.x[s.col[e]]
            rounded = xp.where(s.integer[s.col[e]] != 0, xp.round(x), x)
            activity, size = activity + w.values[e] * rounded, size + abs(w.values[e] * rounded)
            change += w.values[e] * (rounded - x)
        excess = xp.where(
            row == s.linear - 1, change, max(activity - w.row_hi[row], w.row_lo[row] - activity)
        )
        if excess > _BROKEN * xp.maximum(size, 1.0):
            for e in range(s.starts[row], s.starts[row + 1]):
                j = s.col[e]
                if (s.integer[j] != 0) & (w.lo[j] < w.hi[j]) & (w.values[e] != 0):
                    fraction[j] = 0.5


@kernel
def _write_promises(w: Lane) -> float:
    """Shares the terms' worth out to their operands, and returns its total."""
    s = w.shape
    priced = total = 0.0
    spread = 1e-300
    for t in range(s.terms):
        priced += w.worth[t]
        spread += _spread(w, t)
    unpriced = _UNPRICED * (priced + 1e-12) / spread
    w.promise[: s.n] = 0
    for number in range(s.term_groups):
        g = s.groups[number]
        for term in range(g.count):
            t = g.first_term + term
            w.worth[t] += unpriced * _spread(w, t)
            total += w.worth[t]
            for k in range(g.arity):
                w.promise[g.columns[term, k]] += w.worth[t]
    return total


@kernel
def choose(w: Lane, weights: Weights, nodes: Nodes, lane: int) -> bool:
    """Writes where to split the node. Returns whether the point is integral and nearly meets the terms."""
    s = w.shape
    price_errors(w)
    worth = _write_promises(w)
    if s.has_integers:
        _write_fractions(w, w.fraction)
    best = widest = 0
    best_score = widest_share = 0.0
    integral = True
    for j in range(s.n):
        if s.integer[j] | s.operand[j]:
            splittable, open_ended, share = _room(w.lo[j], w.hi[j], w.root_width[j])
            w.promise[j] *= share
            score = w.promise[j] * weights.spatial[j]
            if (min(w.fraction[j], 1 - w.fraction[j]) > INTEGRALITY) & splittable:
                score += _INTEGER * xp.sqrt(w.fraction[j] * (1 - w.fraction[j]) * weights.fractional[j])
                integral = False
            best = xp.where(score > best_score, j, best)
            best_score = max(best_score, score)
            own = share + xp.where(open_ended, 1.0, 0.0)
            widest = xp.where(own > widest_share, j, widest)
            widest_share = max(widest_share, own)
    # Without a usable LP point, or a violation, the widest range is halved.
    blind = (not best_score > 0) | (abs(w.bound) == np.inf)
    j = xp.where(blind, widest, best)
    nodes.value[lane] = split_value(xp, w.x[j], w.lo[j], w.hi[j], blind, s.integer[j] != 0)
    fraction = w.fraction[j]
    fractional = min(fraction, 1 - fraction) > INTEGRALITY
    nodes.promise[lane, 0] = xp.where(fractional, -fraction, w.promise[j])
    nodes.promise[lane, 1] = xp.where(fractional, fraction - 1, w.promise[j])
    again = (s.curved_count > 0) & integral & (nodes.repeats[lane] < _MOST_REPEATS) & (abs(w.bound) < np.inf)
    if again and curable(w, w.lo, w.hi) > 0.5 * worth:
        nodes.column[lane] = UNSPLIT
        nodes.repeats[lane] += 1
    else:
        nodes.column[lane] = xp.where((widest_share > 0) | (not blind), j, NO_COLUMN)
        nodes.repeats[lane] = 0
    for t in range(s.terms):
        integral &= w.miss[t] < _MET * xp.maximum(1.0, abs(w.x[s.results[t]]))
    return integral

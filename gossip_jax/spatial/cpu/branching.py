"""The rule of `Brancher.choose` on one lane."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Floats
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.branching import pseudocosts as rule
from gossip_jax.spatial.branching.switches import is_broken
from gossip_jax.spatial.cpu.tangents import curable, price_errors
from gossip_jax.spatial.nodes import NO_COLUMN, UNSPLIT, NodeTables
from gossip_jax.tolerances import INTEGRALITY


class Scores(NamedTuple):
    """All are (columns,). The first two are given, and the others are room to work in."""

    spatial: Floats
    fractional: Floats
    root_width: Floats
    promise: Floats
    fraction: Floats


@kernel
def _write_fractions(w: Lane, fraction: Floats) -> None:
    """Those of misleading integers are a half: see `misleading_integers`."""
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
        if is_broken(xp, excess, size):
            for e in range(s.starts[row], s.starts[row + 1]):
                j = s.col[e]
                if (s.integer[j] != 0) & (w.lo[j] < w.hi[j]) & (w.values[e] != 0):
                    fraction[j] = 0.5


@kernel
def _write_promises(w: Lane, scores: Scores) -> float:
    """Share the terms' worth out to their operands, and return its total."""
    s, priced, spread = w.shape, 0.0, 1e-300
    for t in range(s.terms):
        priced, spread = (
            priced + w.worth[t],
            spread + rule.spread(xp, w.miss[t], scores.root_width[s.results[t]]),
        )
    unpriced, total = rule.unpriced(priced) / spread, 0.0
    scores.promise[: s.n] = 0
    for number in range(s.term_groups):
        g = s.groups[number]
        for term in range(g.count):
            t = g.first_term + term
            w.worth[t] += unpriced * rule.spread(xp, w.miss[t], scores.root_width[s.results[t]])
            total += w.worth[t]
            for k in range(g.arity):
                scores.promise[g.columns[term, k]] += w.worth[t]
    return total


@kernel
def choose(w: Lane, scores: Scores, nodes: NodeTables, lane: int) -> bool:
    """Write where to split the node. Returns whether the point is integral and nearly meets the terms."""
    s = w.shape
    price_errors(w)
    worth = _write_promises(w, scores)
    if s.has_integers:
        _write_fractions(w, scores.fraction)
    best, best_score, widest, widest_share, integral = 0, 0.0, 0, 0.0, True
    for j in range(s.n):
        if s.integer[j] | s.operand[j]:
            splittable, open_ended, share = rule.room(xp, w.lo[j], w.hi[j], scores.root_width[j], True)
            fractional = (min(scores.fraction[j], 1 - scores.fraction[j]) > INTEGRALITY) & splittable
            scores.promise[j] *= share
            score = scores.promise[j] * scores.spatial[j]
            if fractional:
                score, integral = (
                    score + rule.by_fraction(xp, scores.fraction[j], scores.fractional[j]),
                    False,
                )
            best, best_score = xp.where(score > best_score, j, best), max(best_score, score)
            own = share + (open_ended & splittable)
            widest, widest_share = xp.where(own > widest_share, j, widest), max(widest_share, own)
    blind = (not best_score > 0) | (abs(w.bound) == np.inf)
    j = xp.where(blind, widest, best)
    nodes.value[lane] = rule.split_value(xp, w.x[j], w.lo[j], w.hi[j], blind, s.integer[j] != 0)
    fraction = scores.fraction[j]
    whole = min(fraction, 1 - fraction) > INTEGRALITY
    nodes.promise[lane, 0] = xp.where(whole, -fraction, scores.promise[j])
    nodes.promise[lane, 1] = xp.where(whole, fraction - 1, scores.promise[j])
    again = (
        (s.curved_count > 0) & integral & (nodes.repeats[lane] < rule.MOST_REPEATS) & (abs(w.bound) < np.inf)
    )
    if again and curable(w, w.lo, w.hi) > 0.5 * worth:
        nodes.column[lane], nodes.repeats[lane] = UNSPLIT, nodes.repeats[lane] + 1
    else:
        found = (widest_share > 0) | (not blind)
        nodes.column[lane], nodes.repeats[lane] = xp.where(found, j, NO_COLUMN), 0
    for t in range(s.terms):
        integral &= rule.is_met(xp, w.miss[t], w.x[s.results[t]])
    return integral

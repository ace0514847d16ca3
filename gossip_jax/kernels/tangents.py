"""One lane's violated terms: what they save its LP, and what new tangents would cure."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.terms import estimate, estimate_block, evaluate
from gossip_jax.operations.record import TANGENT_POINTS

_LARGEST_ERROR = 1e30  # stands in for the violation of a term that is undefined
_DEEP = 0.7  # share of a term's violation that a tangent must remove
_WORTH_A_PASS = 3e-5  # relative gain that new tangents must promise


class Passes(NamedTuple):
    """How often an LP is solved again, with its tangents moved to its point."""

    most: int  # solves, the first included
    needed: float  # the gain that another must promise


def _is_cured(depth: float, error: float, result: float) -> bool:
    return (depth > _DEEP * error) & (error > 1e-9 * xp.maximum(1e-3, abs(result)))


@kernel
def price_errors(w: Lane) -> None:
    """At the LP's point, make `w.miss` each term's violation and `w.worth` what that saves."""
    evaluate(w, w.x, False, False)
    for number in range(w.shape.term_groups):
        g = w.shape.groups[number]
        for term in range(g.count):
            price, t = 0.0, g.first_term + term
            for k in range(g.estimators):
                price += abs(w.multipliers[g.first_row + k * g.count + term])
            w.miss[t] = min(_LARGEST_ERROR, abs(w.miss[t]))
            w.worth[t] = w.miss[t] * price


@kernel
def curable(w: Lane, lo: Floats, hi: Floats) -> float:
    """The worth of the terms whose violation a tangent at the point would mostly remove."""
    total = 0.0
    for number in range(w.shape.term_groups):
        g = w.shape.groups[number]
        length = g.arity + 1
        for first in range(0, g.count * g.curved, WIDTH):
            worth = 0.0
            for term in range(first, min(first + WIDTH, g.count)):
                worth += w.worth[g.first_term + term]
            if worth == 0:
                continue
            for b in range(estimate_block(w, g, first, lo, hi, w.x, True)):
                depth, columns, t = 0.0, g.columns[first + b], g.first_term + first + b
                for k in range(g.estimators):
                    row = k * (length + 1)
                    excess = -w.found[row + length, b]
                    for i in range(length):
                        excess += w.found[row + i, b] * w.x[columns[i]]
                    depth = max(depth, excess / abs(w.found[row + g.arity, b]))
                total += xp.where(_is_cured(depth, w.miss[t], w.x[columns[g.arity]]), w.worth[t], 0.0)
    return total


@kernel
def move_points(w: Lane) -> None:
    """Replace each column's farthest point by the LP's."""
    for k in range(w.shape.curved_count):
        new, farthest = w.x[w.shape.curved[k]], 0
        for i in range(1, TANGENT_POINTS):
            farthest = xp.where(abs(w.points[i, k] - new) > abs(w.points[farthest, k] - new), i, farthest)
        w.points[farthest, k] = new


@kernel
def retouched(w: Lane, lo: Floats, hi: Floats, needed: float) -> bool:
    """Move the tangents to the LP's point, if that promises more than is `needed`."""
    if w.bound == np.inf:
        return False
    price_errors(w)
    if not (curable(w, lo, hi) > needed + _WORTH_A_PASS * abs(w.bound) or w.bound == -np.inf):
        return False
    move_points(w)
    estimate(w, lo, hi, True)
    return True

"""One lane's violated terms: what they save its LP, and what new tangents would cut off."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import WIDTH, Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.terms import estimate, estimate_block, evaluate
from gossip_jax.operations import TANGENT_POINTS

_LARGEST_VIOLATION = 1e30  # stands in for the violation of a term that is undefined
_DEEP = 0.7  # share of a term's violation that a tangent must remove, or else branching is better
_WORTH_A_PASS = 3e-5  # relative gain that new tangents must promise, to pay for another LP
_NOISE = 1e-9  # relative violation that is within the LP's tolerance
_LEAST_SIZE = 1e-3  # that a result near zero counts as having


class Passes(NamedTuple):
    """How often an LP is solved again, with its tangents moved to its point."""

    most: int  # solves, the first included
    needed: float  # the gain that another must promise


def _cuts_deep(depth: float, violation: float, result: float) -> bool:
    return (depth > _DEEP * violation) & (violation > _NOISE * xp.maximum(_LEAST_SIZE, abs(result)))


@kernel
def price_violations(lane: Lane) -> None:
    """Make `lane.residual` each term's violation at the LP's point, and `lane.saving` what that saves."""
    evaluate(lane, lane.x, False, False)
    for number in range(lane.shape.term_groups):
        group = lane.shape.groups[number]
        for term in range(group.count):
            t = group.first_term + term
            price = 0.0
            for k in range(group.estimators):
                price += abs(lane.multipliers[group.first_row + k * group.count + term])
            lane.residual[t] = min(_LARGEST_VIOLATION, abs(lane.residual[t]))
            lane.saving[t] = lane.residual[t] * price


@kernel
def saving_cut_by_tangents(lane: Lane, lo: Floats, hi: Floats) -> float:
    """Return the saving of the terms whose violation a tangent at the LP's point would mostly remove."""
    total = 0.0
    for number in range(lane.shape.term_groups):
        group = lane.shape.groups[number]
        if not group.curved:
            continue
        length = group.arity + 1
        for first in range(0, group.count, WIDTH):
            saving = 0.0
            for term in range(first, min(first + WIDTH, group.count)):
                saving += lane.saving[group.first_term + term]
            if saving == 0:
                continue
            for b in range(estimate_block(lane, group, first, lo, hi, lane.x, True)):
                t = group.first_term + first + b
                columns = group.columns[first + b]
                depth = 0.0
                for k in range(group.estimators):
                    row = k * (length + 1)
                    excess = -lane.outputs[row + length, b]
                    for i in range(length):
                        excess += lane.outputs[row + i, b] * lane.x[columns[i]]
                    depth = max(depth, excess / abs(lane.outputs[row + group.arity, b]))
                if _cuts_deep(depth, lane.residual[t], lane.x[columns[group.arity]]):
                    total += lane.saving[t]
    return total


@kernel
def move_points(lane: Lane) -> None:
    """Replace each column's farthest point by the LP's."""
    for k in range(lane.shape.curved_count):
        new = lane.x[lane.shape.curved[k]]
        farthest = 0
        for i in range(1, TANGENT_POINTS):
            is_farther = abs(lane.points[i, k] - new) > abs(lane.points[farthest, k] - new)
            farthest = xp.where(is_farther, i, farthest)
        lane.points[farthest, k] = new


@kernel
def refine_tangents(lane: Lane, lo: Floats, hi: Floats, needed: float) -> bool:
    """Move the tangents to the LP's point if that promises more than is `needed`, and say whether it did."""
    if lane.bound == np.inf:
        return False
    price_violations(lane)
    gain = saving_cut_by_tangents(lane, lo, hi)
    if not (gain > needed + _WORTH_A_PASS * abs(lane.bound) or lane.bound == -np.inf):
        return False
    move_points(lane)
    estimate(lane, lo, hi, True)
    return True

"""How each scheme treats one program, after Kannan (2018), Definition 6.3.12.

Over boxes (scalars, lanes), a scheme bounds the least cost and the least violation of the constraints.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.schemes import forms
from gossip_jax.bounding.schemes.cutting import Estimate, Oracle, cutting_planes
from gossip_jax.bounding.schemes.functions import matrix
from gossip_jax.bounding.schemes.lagrangian import dual_bound, hull_distance, price_globally
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.sampled_dual import sample
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.operations.record import Interval

_ROUNDS = 150  # of cutting planes; stopping sooner saves time and gives a weaker bound
TILE = 512  # boxes bounded at once, which trades memory against the overhead of a call

Measure = Callable[[Program, Interval], Estimate]
Underestimators = Callable[[Program, Interval], Oracle]


class Rules(NamedTuple):
    """What one scheme can bound."""

    bound: Measure  # the least cost
    distance: Measure  # the least violation
    under: Underestimators | None = None  # if the scheme relaxes function by function
    tile: int = TILE


def _constant(least: Callable[[Program, Interval], np.ndarray]) -> Rules:
    """Return the scheme that bounds each function by a number."""

    def bound(program: Program, box: Interval) -> Estimate:
        value = forms.bound_by_ranges(least(program, box), program.functions.limits.T)
        return Estimate(value, np.zeros_like(value))

    def distance(program: Program, box: Interval) -> Estimate:
        value = program.functions.violation(least(program, box))
        return Estimate(value, np.zeros_like(value))

    def under(program: Program, box: Interval) -> Oracle:
        values = least(program, box)
        entries = program.functions.pattern.entries
        return lambda lanes, point: (values[:, lanes], np.zeros((entries, len(lanes))))

    return Rules(bound, distance, under, 8 * TILE)  # it keeps no cutting planes, so more boxes fit


def _convex(under: Underestimators) -> Rules:
    """Return the scheme that replaces each function by a convex underestimator and solves the result."""

    def bound(program: Program, box: Interval) -> Estimate:
        f = program.functions
        limits = np.repeat(f.limits.T, box.lo.shape[1], axis=1)
        return cutting_planes(under(program, box), f.pattern, f.curved, box, f.ranges(box), limits, _ROUNDS)

    def distance(program: Program, box: Interval) -> Estimate:
        f = program.functions
        oracle = under(program, box)
        n = program.scalars

        def violation(lanes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, slopes = oracle(lanes, point)
            norm = f.violation(values)
            shares = np.vstack([0 * norm, (values[1:] - f.limits.T) / norm])[f.pattern.row]
            return norm[None], f.pattern.by_col.sum(np.where(shares > 0, shares * slopes, 0.0))

        ranges = Interval(*(f.violation(ends)[None] for ends in f.ranges(box)))
        pattern = Pattern(np.zeros(n, int), np.arange(n), (1, n))
        return cutting_planes(violation, pattern, np.ones(1, bool), box, ranges, box.lo[:0], _ROUNDS)

    return Rules(bound, distance, under)


def _mccormick(program: Program, box: Interval) -> Oracle:
    pattern = program.functions.pattern

    def tangents(lanes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = program.relaxation.mccormick(box.lo.T[lanes], box.hi.T[lanes], point.T)
        return found.cv.T, found.cv_grad[:, pattern.row, pattern.col].T

    return tangents


def _alphabb(program: Program, box: Interval) -> Oracle:
    f = program.functions
    members = np.zeros(box.lo.shape[1], int)
    return forms.alphabb_oracle(f, box, members, f.enclose(box, hessians=True))


def _price_by_lp(
    program: Program, box: Interval, weights: np.ndarray, constrained: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Bound the weighted sum of the functions by the LP relaxation, and return their values there too."""
    outputs = program.functions.outputs
    linear = matrix(outputs, program.group.tape.columns)
    constant = outputs.constant.T
    found = program.lifted.minimise(box, linear.T @ weights, constrained)
    values = np.where(found.solved, linear @ found.x + constant, np.nan)
    return found.bound + (weights * constant).sum(axis=0), values


def _lp_bound(program: Program, box: Interval) -> Estimate:
    weights = np.repeat(np.eye(program.functions.outputs.rows, 1), box.lo.shape[1], axis=1)
    bound, values = _price_by_lp(program, box, weights, constrained=True)
    error = np.nan_to_num(np.abs(values[0] - bound), nan=np.inf)
    return Estimate(bound, np.where(bound < np.inf, error, 0.0))


def _price_by_search(program: Program, box: Interval, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    program.require_bounds(box)
    return price_globally(program.functions, program.group.integer, box, weights)


def _dual_bound(program: Program, box: Interval) -> Estimate:
    program.require_bounds(box)
    columns = sample(program.functions, program.group.integer, box)
    return dual_bound(partial(_price_by_search, program), box, program.functions.limits[0], columns)


def _hull_distance(price: Callable) -> Measure:
    return lambda program, box: hull_distance(partial(price, program), box, program.functions.limits[0])


INTERVAL = _constant(lambda program, box: program.functions.ranges(box).lo)
CENTERED = _constant(
    lambda program, box: forms.centered(program.functions, box, np.zeros(box.lo.shape[1], int))
)
MCCORMICK = _convex(_mccormick)
LP = Rules(_lp_bound, _hull_distance(_price_by_lp))
ALPHABB = _convex(_alphabb)
DUAL = Rules(_dual_bound, _hull_distance(_price_by_search))

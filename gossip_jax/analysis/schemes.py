"""Lower bounding schemes behind one interface, after Kannan (2018), Definition 6.3.12.

Over boxes (scalars, lanes), a scheme bounds the least cost and the least violation of the constraints.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.analysis import forms
from gossip_jax.analysis.cutting import Estimate, Oracle, cutting_planes
from gossip_jax.analysis.functions import matrix
from gossip_jax.analysis.lagrangian import Pricing, dual_bound, hull_distance, lanes_of, price_globally
from gossip_jax.analysis.program import Program
from gossip_jax.analysis.tightening import tighten
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.sparsity import Pattern
from gossip_jax.errors import OptionError

_ROUNDS = 150  # of cutting planes
_TILE = 512  # boxes bounded at once

Measure = Callable[[Program, Interval], Estimate]
Underestimators = Callable[[Program, Interval], Oracle]


class Rules(NamedTuple):
    bound: Measure
    distance: Measure
    under: Underestimators | None = None  # if the scheme relaxes function by function
    tile: int = _TILE


def _constant(least: Callable[[Program, Interval], np.ndarray]) -> Rules:
    """A scheme that bounds each function by a number."""

    def bound(program: Program, box: Interval) -> Estimate:
        value = forms.bound_by_ranges(least(program, box), program.functions.limits.T)
        return Estimate(value, np.zeros_like(value))

    def distance(program: Program, box: Interval) -> Estimate:
        value = program.functions.violation(least(program, box))
        return Estimate(value, np.zeros_like(value))

    def under(program: Program, box: Interval) -> Oracle:
        values, entries = least(program, box), program.functions.pattern.entries
        return lambda lanes, point: (values[:, lanes], np.zeros((entries, len(lanes))))

    return Rules(bound, distance, under, 8 * _TILE)


def _convex(under: Underestimators) -> Rules:
    """A scheme that replaces each function by a convex underestimator and solves the result."""

    def bound(program: Program, box: Interval) -> Estimate:
        f = program.functions
        limits = np.repeat(f.limits.T, box.lo.shape[1], axis=1)
        return cutting_planes(under(program, box), f.pattern, f.curved, box, f.ranges(box), limits, _ROUNDS)

    def distance(program: Program, box: Interval) -> Estimate:
        f, oracle, n = program.functions, under(program, box), program.scalars

        def violation(lanes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, slopes = oracle(lanes, point)
            norm = f.violation(values)
            shares = np.vstack([0 * norm, (values[1:] - f.limits.T) / norm])[f.pattern.row]
            return norm[None], f.pattern.by_col.sum(np, np.where(shares > 0, shares * slopes, 0.0))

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
    f, members = program.functions, np.zeros(box.lo.shape[1], int)
    return forms.alphabb_oracle(f, box, members, f.enclose(box, hessians=True))


def _price_by_lp(
    program: Program, box: Interval, weights: np.ndarray, constrained: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    outputs = program.functions.outputs
    linear, constant = matrix(outputs, program.group.tape.columns), outputs.constant.T
    found = program.lifted.minimise(box, linear.T @ weights, constrained)
    return found.bound + (weights * constant).sum(axis=0), np.where(
        found.solved, linear @ found.x + constant, np.nan
    )


def _lp_bound(program: Program, box: Interval) -> Estimate:
    weights = np.repeat(np.eye(program.functions.outputs.rows, 1), box.lo.shape[1], axis=1)
    bound, values = _price_by_lp(program, box, weights, constrained=True)
    return Estimate(
        bound, np.where(bound < np.inf, np.nan_to_num(np.abs(values[0] - bound), nan=np.inf), 0.0)
    )


def _price_by_search(program: Program, box: Interval, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    program.require_bounds(box)
    return price_globally(program.functions, program.group.integer, box, weights)


def _by_columns(method: Callable[[Pricing, Interval, np.ndarray], Estimate], price: Callable) -> Measure:
    return lambda program, box: method(partial(price, program), box, program.functions.limits[0])


RULES = {
    "interval": _constant(lambda program, box: program.functions.ranges(box).lo),
    "centered": _constant(
        lambda program, box: forms.centered(program.functions, box, np.zeros(box.lo.shape[1], int))
    ),
    "mccormick": _convex(_mccormick),
    "lp": Rules(_lp_bound, _by_columns(hull_distance, _price_by_lp)),
    "alphabb": _convex(_alphabb),
    "dual": Rules(_by_columns(dual_bound, _price_by_search), _by_columns(hull_distance, _price_by_search)),
}


def check_name(name: str, allowed: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in allowed:
        raise OptionError(f"scheme is {name!r}; it must be one of {', '.join(map(repr, allowed))}")


@dataclass(frozen=True, eq=False)
class Scheme:
    program: Program
    name: str
    branched: np.ndarray  # (scalars,): the others keep their whole range, unless propagation cuts it
    propagate: bool

    def __post_init__(self) -> None:
        check_name(self.name, list(RULES))
        if not isinstance(self.propagate, bool | np.bool_):
            raise OptionError(f"propagate is {self.propagate!r}; it must be True or False")

    @property
    def reduced(self) -> bool:
        return bool((~self.branched & (self.program.root.lo < self.program.root.hi)).any())

    @property
    def label(self) -> str:
        names = [
            name for name, place in self.program.places.items() if self.branched[place[place >= 0]].any()
        ]
        space = f", branching on {' and '.join(names)}" if self.reduced else ""
        return self.name + space + ", with propagation" * self.propagate

    def tighten(self, box: Interval) -> tuple[Interval, np.ndarray]:
        """The boxes that the scheme works on, and those that it finds empty."""
        if not self.propagate:
            return box, np.zeros(box.lo.shape[1], bool)
        return tighten(self.program.lifted, box, ~self.branched)

    def bound(self, box: Interval) -> Estimate:
        return self._measure(RULES[self.name].bound, box)

    def distance(self, box: Interval) -> Estimate:
        return self._measure(RULES[self.name].distance, box)

    def _measure(self, measure: Measure, box: Interval) -> Estimate:
        lanes = np.arange(box.lo.shape[1])
        result = Estimate(np.full(len(lanes), np.inf), np.zeros(len(lanes)))
        size = max(
            1, (_TILE if self.propagate else RULES[self.name].tile) // max(1, self.program.scalars // 8) ** 2
        )
        for tile in (lanes[start : start + size] for start in lanes[::size]):
            tight, empty = self.tighten(lanes_of(box, tile))
            if not empty.all():
                result.value[tile[~empty]], result.error[tile[~empty]] = measure(
                    self.program, lanes_of(tight, ~empty)
                )
        return result

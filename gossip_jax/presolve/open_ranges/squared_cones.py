"""Second-order cones written with squares, `x**2 + 1 <= t**2` or `x**2 <= y * z`, gain their norms.

The right side has no secant on an open range, so its relaxation says nothing. A norm needs only tangents.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import HYPOT, PRODUCT, Interval, power
from gossip_jax.presolve.editing import Additions, Number, SparseRow, Sum, row_of, rows_using
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step, paced

_ROUNDING = 1e-13  # relative, of a root and of the row's data


class _Cone(NamedTuple):
    """The norm of the legs is at most the axis."""

    legs: list[Sum]
    axis: Sum


@dataclass(frozen=True)
class SquaredCones(Step[Presolving]):
    name = "squared_cones"

    def applies(self, site: Presolving) -> bool:
        return site.system.has_open_operands

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        box = system.hull
        factors = {w: (args[0], args[-1]) for *args, w in system.structure.terms_of(power(2), PRODUCT)}
        is_quadratic = np.isin(np.arange(len(box.hi)), list(factors))
        pattern = system.structure.pattern
        steepest = pattern.by_col.max(np.abs(system.coefficients.range).max(axis=0))
        has_two = pattern.by_row.sum(is_quadratic[pattern.col].astype(float)) > 1
        usable = has_two & rows_using(system, is_quadratic & (box.hi == np.inf)) & ~system.implied
        new = Additions(system)
        sources = []  # each cone's row
        is_exact: list[bool] = []  # the cone says all that its row does
        for i in paced(np.flatnonzero(usable[:-1])):
            entries, lo, hi = row_of(system, i)
            for sign, side in (1.0, hi), (-1.0, -lo):
                signed = {j: sign * a for j, a in entries.items()}
                if np.isfinite(side).all() and (cone := _cone(signed, side, factors, box, steepest)):
                    legs = [new.sum(*leg) for leg in cone.legs]
                    while len(legs) > 1:
                        legs = [*legs[2:], new.term(HYPOT, *legs[:2])]
                    new.row(SparseRow({**cone.axis.parts, legs[0]: -1.0}, -cone.axis.constant, np.inf))
                    sources.append(i)
                    is_plain = entries.keys() <= factors.keys() and np.all(side <= 0)
                    is_exact.append(bool(is_plain and np.isinf(hi - lo).all()))
        if new:
            # An exact cone takes its row's place for the local solvers, and so that the model is convex.
            grown = new.system()
            grown.implied[sources] = is_exact
            grown.implied[-1 - len(sources) : -1] = np.logical_not(is_exact)
            yield with_ranges(grown, site.backend)


def _cone(
    entries: dict[int, Number],
    side: Number,
    factors: dict[int, tuple[int, int]],
    box: Interval,
    steepest: np.ndarray,
) -> _Cone | None:
    """Return the cone that `entries <= side` implies, if it has one negative term and that is open.

    For `y z` the axis is `(s y + z / s) / 2`, and `(s y - z / s) / 2` is one more leg. The power of two s
    evens out the units of y and z, going by each column's `steepest` coefficient. A positive side moves the
    apex.
    """
    negative = [j for j, a in entries.items() if j in factors and np.all(a < 0)]
    squares = {
        factors[j][0]: j for j, a in entries.items() if len(set(factors.get(j, ()))) == 1 and np.all(a > 0)
    }
    if len(negative) != 1 or not squares or entries.keys() - {*negative, *squares, *squares.values()}:
        return None
    y, z = factors[negative[0]]
    is_positive = min(box.lo[y], box.lo[z]) >= 0
    is_signed = is_positive or max(box.hi[y], box.hi[z]) <= 0
    if not is_signed or box.hi[negative[0]] < np.inf or squares.keys() & factors.keys() & entries.keys():
        return None
    weight = -entries[negative[0]]
    s = 2.0 ** np.round(np.log2(steepest[y] / steepest[z]) / 2) if min(steepest[[y, z]]) > 0 else 1.0
    legs = [] if y == z else [Sum({y: s / 2, z: -0.5 / s}, 0.0)]
    for x, square in squares.items():
        shift = entries.get(x, 0.0) / (2 * entries[square])  # completes the square
        side = side + (1 + _ROUNDING) * entries[square] * shift**2
        root = np.sqrt(entries[square] / weight)
        root = np.where(root == 1, root, (1 - _ROUNDING) * root)
        legs.append(Sum({x: root}, root * shift))
    apex = np.sqrt(abs(side) / weight)
    if np.any(side < 0) or len(legs) == 1:
        legs.append(Sum({}, np.where(side < 0, (1 - _ROUNDING) * apex, 0.0)))
    slope = 1.0 if is_positive else -1.0
    along = {y: slope} if y == z else {y: slope * s / 2, z: slope / s / 2}
    return _Cone(legs, Sum(along, np.where(side > 0, (1 + _ROUNDING) * apex, 0.0)))

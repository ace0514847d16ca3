"""Batches of linear programs with one pattern, and the scaled form in which the engines receive them."""

from enum import IntEnum
from typing import NamedTuple

from gossip_jax.bounding.operations.record import Array, Namespace
from gossip_jax.bounding.rounding import at_least, at_most
from gossip_jax.bounding.sparsity import Pattern, side_by_side, take

PRIMAL_TOLERANCE = 1e-9  # on scaled rows and columns
DUAL_TOLERANCE = 1e-10  # slack of Harris's ratio test
PERTURBATION = 2e-9  # added to the multipliers against cycling
PIVOT = 1e-9  # smallest pivot of an iteration
ARTIFICIAL_BOUND = 1e7  # stands in for an infinite scaled bound
_WIDEST_UNIT = 1e3  # a wider column is measured in this unit, times its least magnitude
_ROW_NOISE = 1e-13  # relative widening of a row, so that rounding cannot make a tiny box look infeasible


class Outcome(IntEnum):
    OPTIMAL = 0
    INFEASIBLE = 1  # the multipliers are a ray
    CUT_OFF = 2  # stopped above the cutoff
    FAILED = 3


class Programs(NamedTuple):
    """Minimise `cost @ x` subject to `row_lo <= A x <= row_hi` and `lo <= x <= hi`, lane by lane."""

    values: Array  # (entries, lanes)
    row_lo: Array  # (m, lanes)
    row_hi: Array
    lo: Array  # (n, lanes)
    hi: Array
    cost: Array  # (n, lanes)
    cutoff: Array  # (lanes,): a solve may stop once it has passed this value


class Scaled(NamedTuple):
    """Programs over about the unit box, with rows and cost of about unit size."""

    values: Array  # (entries, lanes)
    lo: Array  # (n + m, lanes): columns, then rows; always finite
    hi: Array
    cost: Array  # (n, lanes)
    cutoff: Array  # (lanes,)


class Scaling(NamedTuple):
    origin: Array  # (n, lanes): x = origin + unit * scaled x
    unit: Array  # (n, lanes)
    row_unit: Array  # (m, lanes)
    cost_unit: Array  # (lanes,)


class Solved(NamedTuple):
    """An engine's answer to `Scaled` programs."""

    x: Array  # (n, lanes)
    multipliers: Array  # (m, lanes): positive on a row's lower side
    basis: Array  # (n + m, lanes) int8: +1 active at the lower side, -1 at the upper, 0 inactive
    outcome: Array  # (lanes,)
    iterations: Array  # (lanes,)


def scaled_column(xp: Namespace, lo: Array, hi: Array) -> tuple[Array, Array, Array, Array]:
    """Its origin, its unit and its scaled bounds."""
    origin = at_most(xp, at_least(xp, lo, 0.0), hi)
    unit = at_most(xp, at_least(xp, hi - lo, 0.0), _WIDEST_UNIT * at_least(xp, xp.abs(origin), 1.0))
    per_unit = xp.where(unit > 0, 1 / unit, 0.0)
    lo, hi = (lo - origin) * per_unit, (hi - origin) * per_unit
    return origin, unit, at_least(xp, lo, -ARTIFICIAL_BOUND), at_most(xp, hi, ARTIFICIAL_BOUND)


def scaled_row(
    xp: Namespace, sides: tuple[Array, Array], at_origin: Array, size: Array, span: Array, reach: Array
) -> tuple[Array, Array, Array]:
    """One over its unit, and its scaled sides. `size` and `span` sum magnitudes, at origins and units."""
    noise = _ROW_NOISE * size
    unit = 0.5 * span + 1e4 * noise
    per_unit = 1 / xp.where(unit > 1e-200, unit, 1e-3)
    lo, hi = (sides[0] - at_origin - noise) * per_unit, (sides[1] - at_origin + noise) * per_unit
    return per_unit, at_least(xp, lo, at_most(xp, hi, -reach)), at_most(xp, hi, at_least(xp, lo, reach))


def scale(xp: Namespace, pattern: Pattern, lps: Programs) -> tuple[Scaled, Scaling]:
    """Measure each column in its box's width, so that small boxes are as well conditioned as large ones."""
    origin, unit, lo, hi = scaled_column(xp, lps.lo, lps.hi)
    terms, values = lps.values * take(xp, origin, pattern.col), lps.values * take(xp, unit, pattern.col)
    at_origin, size, span = side_by_side(xp, pattern.by_row.sum, terms, xp.abs(terms), xp.abs(values))
    reach = 2 * xp.max(xp.maximum(hi, -lo), axis=0)
    per_row, row_lo, row_hi = scaled_row(xp, (lps.row_lo, lps.row_hi), at_origin, size, span, reach)
    values = values * take(xp, per_row, pattern.row)

    cost = lps.cost * unit
    cost_unit = xp.max(xp.abs(cost), axis=0)
    cost_unit = xp.where(cost_unit > 0, cost_unit, 1.0)
    cutoff = (lps.cutoff - xp.sum(lps.cost * origin, axis=0)) / cost_unit + 1e-6
    lo, hi = xp.concatenate([lo, row_lo]), xp.concatenate([hi, row_hi])
    return Scaled(values, lo, hi, cost / cost_unit, cutoff), Scaling(origin, unit, 1 / per_row, cost_unit)

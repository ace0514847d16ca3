"""Bounds recomputed from multipliers with outward rounding (Neumaier and Shcherbina, 2004).

Any multipliers give a valid result, so an inexact or failed solve can weaken a bound but never falsify it.
"""

from typing import NamedTuple

from gossip_jax.bounding.lp.programs import Outcome, Programs, Scaling, Solved
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.rounding import EPS, TINY, at_least, at_most
from gossip_jax.bounding.sparsity import Pattern, side_by_side, take
from gossip_jax.bounding.structure import Rows
from gossip_jax.tolerances import FREE_REDUCED_COST


class Proof(NamedTuple):
    """`cost @ x >= constant + slope @ x` at every feasible x of the box; `0 >= ...` where `ray` is set."""

    bound: Array  # (lanes,): below the minimum; +inf when infeasibility is proven, -inf when nothing is
    constant: Array  # (lanes,)
    slope: Array  # (n, lanes)
    ray: Array  # (lanes,)
    x: Array  # (n, lanes): the engine's point, which proves nothing
    multipliers: Array  # (m, lanes)
    basis: Array  # (n + m, lanes)
    outcome: Array  # (lanes,): what the engine claimed
    iterations: Array  # (lanes,)


def least(xp: Namespace, constant: Array, slope: Array, lo: Array, hi: Array) -> Array:
    """A lower bound on `constant + slope @ x` over a box; columns are the leading axis."""
    terms = xp.where(slope == 0, 0.0, slope * xp.where(slope > 0, lo, hi))
    size = xp.abs(constant) + xp.sum(xp.abs(terms), axis=0)
    value = constant + xp.sum(terms, axis=0) - (len(slope) + 4) * EPS * size
    return xp.where(xp.isnan(value), -xp.inf, value)


def reduced_cost(
    xp: Namespace,
    cost: Array,
    total: Array,
    size: Array,
    entries: Array,
    box: tuple[Array, Array],
    free: float = FREE_REDUCED_COST,
) -> tuple[Array, Array]:
    """`cost - total`, and what its rounding can cost over the box. `size` sums the magnitudes in `total`."""
    (lo, hi), slope = box, cost - total
    size = xp.where(size == 0, 0.0, size + xp.abs(cost))  # a cost that no row changes is exact
    # Rounding noise times an infinite bound would void every proof; this is the one tolerance in a bound.
    unlimited = xp.isinf(xp.where(slope > 0, lo, hi))
    slope = xp.where(unlimited & (xp.abs(slope) <= free * size), 0.0, slope)
    reach = at_least(xp, xp.where(xp.isinf(lo), 0.0, xp.abs(lo)), xp.where(xp.isinf(hi), 0.0, xp.abs(hi)))
    return slope, (entries + 4) * EPS * size * reach


def minorant(
    xp: Namespace,
    pattern: Pattern,
    rows: Rows,
    cost: Array,
    y: Array,
    box: Interval,
    free: float = FREE_REDUCED_COST,
) -> tuple[Array, Array, Array]:
    """`cost @ x >= constant + slope @ x` wherever the rows hold in the box; and the multipliers used."""
    side = xp.where(y > 0, rows.lo, rows.hi)
    usable = xp.isfinite(side) & xp.isfinite(y)
    y = xp.where(usable, y, 0.0)
    supports = y * xp.where(usable, side, 0.0)

    products = rows.values * take(xp, y, pattern.row)
    total, size = side_by_side(xp, pattern.by_col.sum, products, xp.abs(products))
    slope, errors = reduced_cost(xp, cost, total, size, pattern.by_col.counts[:, None], box, free)
    error = xp.sum(errors, axis=0) + (pattern.shape[0] + 4) * EPS * xp.sum(xp.abs(supports), axis=0)
    constant = (
        xp.sum(supports, axis=0) - error - xp.where(xp.any(y != 0, axis=0), pattern.entries * TINY, 0.0)
    )
    sound = xp.isfinite(constant) & xp.all(xp.isfinite(slope), axis=0)
    return xp.where(sound, constant, -xp.inf), xp.where(sound, slope, 0.0), y


def cost_span(xp: Namespace, cost: Array, x: Array, box: tuple[Array, Array]) -> Array:
    """A column's part in the scale on which an LP's value is judged."""
    return xp.abs(cost) * at_most(xp, box[1] - box[0], 1 + xp.abs(x))


def falls_short(
    xp: Namespace, bound: Array, outcome: Array, value: Array, span: Array, cutoff: Array
) -> Array:
    """Whether a proof is weaker than the `value` that its engine claims, and that matters."""
    loose = ~(value - bound <= 1e-6 * (xp.abs(value) + span) + 1e-12)
    return (loose | (outcome == Outcome.FAILED)) & (bound < cutoff)


def certify(
    xp: Namespace, pattern: Pattern, lps: Programs, scaling: Scaling, solved: Solved, lo: Array, hi: Array
) -> Proof:
    """Turn an engine's answer into a proof that holds over the box (lo, hi), which contains the programs'."""
    ray = solved.outcome == Outcome.INFEASIBLE
    y = solved.multipliers / scaling.row_unit * xp.where(ray, 1.0, scaling.cost_unit)
    rows, cost = Rows(lps.values, lps.row_lo, lps.row_hi), xp.where(ray, 0.0, lps.cost)
    constant, slope, y = minorant(xp, pattern, rows, cost, y, Interval(lo, hi))
    value = least(xp, constant, slope, lps.lo, lps.hi)
    bound = xp.where(ray, xp.where(value > 0, xp.inf, -xp.inf), value)
    x = scaling.origin + scaling.unit * xp.where(xp.isfinite(solved.x), solved.x, 0.0)
    x = xp.minimum(xp.maximum(x, lps.lo), lps.hi)
    return Proof(bound, constant, slope, ray, x, y, solved.basis, solved.outcome, solved.iterations)

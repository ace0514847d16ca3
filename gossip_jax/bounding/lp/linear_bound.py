"""The LP bound of a batch of boxes in one pass: relax, scale, solve, certify."""

from collections.abc import Callable
from typing import NamedTuple

from gossip_jax.bounding.lp.certificate import Proof, certify, cost_span, falls_short
from gossip_jax.bounding.lp.programs import Programs, Scaled, Solved, scale
from gossip_jax.bounding.lp.relaxation import Guide, estimator_rows
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.sparsity import Pattern
from gossip_jax.bounding.structure import Rows, Structure

Engine = Callable[[Pattern, Scaled, Array], Solved]


class Query(NamedTuple):
    """Minimise `cost` over `box`, with the terms relaxed over `domain`, on all of which the proof holds."""

    rows: Rows
    box: Interval  # (columns, lanes)
    domain: Interval
    guide: Guide
    cost: Array  # (columns, lanes)
    cutoff: Array  # (lanes,)
    basis: Array  # (columns + relaxed rows, lanes); zeros for a cold start


def _on_real_sides(xp: Namespace, lps: Scaled, multipliers: Array) -> Array:
    """A solve that stops early may lean on a side that the box cannot reach; the bound is better without."""
    n = len(lps.cost)
    reach = 2 * xp.max(xp.maximum(lps.hi[:n], -lps.lo[:n]), axis=0)
    distance = xp.where(multipliers > 0, -lps.lo[n:], lps.hi[n:])
    return xp.where((distance >= reach) & (distance > 0), 0.0, multipliers)


def programs(xp: Namespace, query: Query, estimators: Rows) -> Programs:
    values, lo, hi = (xp.concatenate(parts) for parts in zip(query.rows, estimators, strict=True))
    return Programs(values, lo, hi, *query.box, query.cost, query.cutoff)


def proven(
    xp: Namespace, pattern: Pattern, engine: Engine, lps: Programs, basis: Array, domain: Interval
) -> Proof:
    scaled, scaling = scale(xp, pattern, lps)
    solved = engine(pattern, scaled, basis)
    solved = solved._replace(multipliers=_on_real_sides(xp, scaled, solved.multipliers))
    return certify(xp, pattern, lps, scaling, solved, *domain)


def linear_bound(xp: Namespace, structure: Structure, engine: Engine, query: Query) -> Proof:
    lps = programs(xp, query, estimator_rows(xp, structure, query.domain, query.guide))
    return proven(xp, structure.relaxed, engine, lps, query.basis, query.domain)


def doubtful(xp: Namespace, query: Query, proof: Proof) -> Array:
    """(lanes,): the proof falls short of what the engine claims."""
    value = xp.sum(query.cost * proof.x, axis=0)
    span = xp.sum(cost_span(xp, query.cost, proof.x, query.box), axis=0)
    return ~query.guide.local & falls_short(xp, proof.bound, proof.outcome, value, span, query.cutoff)

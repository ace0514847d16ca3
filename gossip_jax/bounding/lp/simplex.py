"""A warm-started dual simplex method in JAX, for batches of small linear programs with one pattern.

The basis is a set of `n` active constraints among the `n` column bounds and the `m` rows, and its dense
inverse is kept, so the work does not grow much with the many slack estimator rows. Every constraint has two
finite sides; any basis is then made dual feasible by choosing each side by its multiplier's sign.

Nothing here has to be right: bounds are recomputed from the multipliers by `certificate`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.loops import at, loop, put
from gossip_jax.bounding.lp.algebra import Dense
from gossip_jax.bounding.lp.programs import (
    DUAL_TOLERANCE,
    PERTURBATION,
    PIVOT,
    PRIMAL_TOLERANCE,
    Outcome,
    Scaled,
    Solved,
)
from gossip_jax.bounding.operations.record import Array
from gossip_jax.bounding.sparsity import Pattern, take

MOST_CONSTRAINTS = 0xFFFF  # an index shares a 64-bit word with its score

_WARM_PIVOT = 1e-4  # smallest pivot when rebuilding a given basis
_RUNNING = -1


class _State(NamedTuple):
    inverse: Array  # (n, n): column j is the edge along which only the j-th active constraint moves
    pending: tuple[Array, Array]  # an outer product still to be subtracted from it, which avoids a copy
    active: Array  # (n,): the constraint in each slot
    side: Array  # (n,): +1 at its lower side, -1 at its upper side
    duals: Array  # (n,)
    activity: Array  # (n + m,)
    weights: Array  # (n + m,): devex reference weights
    objective: Array
    entering: Array
    outcome: Array
    iterations: Array


def _argmax(scores: Array) -> Array:
    """Non-negative floats order like their bits, so one vectorised integer maximum finds the place."""
    keys = (lax.bitcast_convert_type(scores, jnp.int64) & ~MOST_CONSTRAINTS) | jnp.arange(len(scores))
    return (jnp.max(keys) & MOST_CONSTRAINTS).astype(jnp.int32)


def _exchange(alpha: Array, slot: Array, allowed: Array) -> Array:
    """The row vector by which the inverse changes when the constraint `alpha` takes over `slot`."""
    scale = jnp.where(allowed, 1 / at(alpha, slot), 0.0)
    return (alpha - (jnp.arange(len(alpha)) == slot)) * scale


def _less_outer(inverse: Array, edge: Array, change: Array) -> Array:
    return inverse - edge[:, None] * change


def _factorise(algebra: Dense, basis: Array) -> tuple[Array, Array]:
    """Pivot in the rows of `basis` for the bounds that it lacks, skipping any that are now dependent."""
    n = algebra.n
    rows, count = algebra.nonzero(basis[n:] != 0)
    unwanted = basis[:n] == 0

    def bring_in(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        inverse, active = state
        k = n + at(rows, i)
        alpha = algebra.express(inverse, k)
        size = jnp.where(unwanted & (active < n), jnp.abs(alpha), 0.0)
        slot = _argmax(size)
        allowed = at(size, slot) > _WARM_PIVOT
        inverse = _less_outer(inverse, at(inverse, slot, 1), _exchange(alpha, slot, allowed))
        return inverse, put(active, slot, jnp.where(allowed, k, at(active, slot)))

    return loop(0, count, bring_in, (jnp.eye(n), jnp.arange(n, dtype=jnp.int32)))


def _start(algebra: Dense, lp: Scaled, basis: Array) -> _State:
    inverse, active = _factorise(algebra, basis)
    duals = lp.cost @ inverse
    old_side = jnp.where(take(jnp, basis, active) < 0, -1.0, 1.0)
    side = jnp.where(duals * old_side < -PERTURBATION, -old_side, old_side)
    noise = PERTURBATION * (1 + np.arange(algebra.n) * 0.618034 % 1)
    x = jnp.sum(inverse * jnp.where(side > 0, take(jnp, lp.lo, active), take(jnp, lp.hi, active)), axis=1)
    activity = algebra.activities(x)
    zero = jnp.int32(0)
    weights = jnp.ones_like(activity)
    return _State(
        inverse,
        (jnp.zeros_like(x), jnp.zeros_like(x)),
        active,
        side,
        duals + side * noise,
        activity,
        weights,
        jnp.sum(lp.cost * x),
        zero,
        zero + _RUNNING,
        zero,
    )


def _iterate(algebra: Dense, lp: Scaled, s: _State) -> _State:
    """One dual simplex step: the most violated constraint becomes active."""
    inverse = _less_outer(s.inverse, *s.pending)
    violation = jnp.maximum(lp.lo - s.activity, s.activity - lp.hi)
    k = _argmax(jnp.where(violation > PRIMAL_TOLERANCE, violation * violation / s.weights, 0.0))
    now, lo, hi = at(s.activity, k), at(lp.lo, k), at(lp.hi, k)
    violated = jnp.maximum(lo - now, now - hi) > PRIMAL_TOLERANCE
    side = jnp.where(now < lo, 1.0, -1.0)

    # Harris's two-pass ratio test: the largest pivot among the nearly smallest ratios.
    alpha = algebra.express(inverse, k)
    movable = take(jnp, lp.hi - lp.lo, s.active) > PRIMAL_TOLERANCE
    rate = jnp.where(movable, side * alpha * s.side, 0.0)
    room = jnp.maximum(s.duals * s.side, 0.0)
    urgency = jnp.where(rate > PIVOT, rate / (room + DUAL_TOLERANCE), 0.0)
    limit = at(urgency, _argmax(urgency))
    size = jnp.where((rate > PIVOT) & (room * limit <= rate), rate, 0.0)
    slot = _argmax(size)
    pivots = violated & (limit > 0)

    pivot = jnp.where(pivots, at(alpha, slot), jnp.inf)
    edge = at(inverse, slot, 1)
    along = algebra.activities(edge) / pivot
    distance = jnp.where(side > 0, lo, hi) - now
    change = _exchange(alpha, slot, pivots)
    dual = at(room, slot) * at(s.side, slot)
    objective = s.objective + dual * distance / pivot
    replaced = pivots & (jnp.arange(algebra.n) == slot)
    outcome = jnp.where(objective > lp.cutoff, Outcome.CUT_OFF, _RUNNING)
    return _State(
        inverse=inverse,
        pending=(edge, change),
        active=jnp.where(replaced, k, s.active),
        side=jnp.where(replaced, side, s.side),
        duals=jnp.where(replaced, dual / pivot, s.duals - dual * change),
        activity=s.activity + distance * along,
        weights=jnp.maximum(s.weights, along * along * at(s.weights, k)),
        objective=objective,
        entering=k,
        outcome=jnp.where(pivots, outcome, jnp.where(violated, Outcome.INFEASIBLE, Outcome.OPTIMAL)).astype(
            jnp.int32
        ),
        iterations=s.iterations + 1,
    )


def _solve_one(pattern: Pattern, lp: Scaled, basis: Array) -> Solved:
    algebra = Dense(pattern, lp.values)
    n, most = algebra.n, 4 * algebra.n + algebra.m + 20
    s = lax.while_loop(
        lambda s: (s.outcome == _RUNNING) & (s.iterations < most),
        partial(_iterate, algebra, lp),
        _start(algebra, lp, basis),
    )
    infeasible = s.outcome == Outcome.INFEASIBLE
    side = jnp.where(at(s.activity, s.entering) < at(lp.lo, s.entering), 1.0, -1.0)
    inverse = _less_outer(s.inverse, *s.pending)
    duals = lp.cost @ inverse
    duals = jnp.where(infeasible, -side * algebra.express(inverse, s.entering), duals)
    entering = infeasible & (jnp.arange(n + algebra.m) == s.entering)
    return Solved(
        x=s.activity[:n],
        multipliers=jnp.where(entering, side, algebra.scatter(s.active, duals))[n:],
        basis=algebra.scatter(s.active, s.side.astype(jnp.int8)),
        outcome=jnp.where(s.outcome == _RUNNING, Outcome.FAILED, s.outcome).astype(jnp.int32),
        iterations=s.iterations,
    )


def solve_abreast(pattern: Pattern, lps: Scaled, basis: Array) -> Solved:
    """Solve all lanes in lock step: the form for accelerators."""
    return jax.vmap(partial(_solve_one, pattern), in_axes=-1, out_axes=-1)(lps, basis)

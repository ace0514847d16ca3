"""The proof of `lp.certificate` on one lane, and the solve that tries again until it has one."""

import numpy as np

from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.simplex import optimise, write_multipliers
from gossip_jax.bounding.lp.certificate import cost_span, falls_short, reduced_cost
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.rounding import EPS, TINY
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Floats
from gossip_jax.jit.namespace import xp

_SHARP = 2e-9  # relative: a bound that is further from its point's cost is tried again


@kernel
def least(constant: float, slope: Floats, lo: Floats, hi: Floats, count: int) -> float:
    """A lower bound on `constant + slope @ x` over a box."""
    total, size = 0.0, abs(constant)
    for j in range(count):
        term = xp.where(slope[j] == 0, 0.0, slope[j] * xp.where(slope[j] > 0, lo[j], hi[j]))
        total, size = total + term, size + abs(term)
    value = constant + total - (count + 4) * EPS * size
    return xp.where(value == value, value, -np.inf)


@kernel
def certify(w: Lane, lo: Floats, hi: Floats) -> None:
    """From `w.multipliers`, whatever they are: a minorant over (lo, hi), and a bound over the lane's box."""
    s, n, ray = w.shape, w.shape.n, w.outcome == Outcome.INFEASIBLE
    w.slope[:n] = 0
    w.size[:n] = 0
    support, error, underflow = 0.0, 0.0, 0.0
    for row in range(s.m):
        y = w.multipliers[row]
        if y == 0:
            continue
        side = xp.where(y > 0, w.row_lo[row], w.row_hi[row])
        if not ((abs(side) < np.inf) & (abs(y) < np.inf)):
            w.multipliers[row] = 0.0
            continue
        support, error, underflow = support + y * side, error + abs(y * side), s.starts[s.m] * TINY
        for e in range(s.starts[row], s.starts[row + 1]):
            w.slope[s.col[e]] += y * w.values[e]
            w.size[s.col[e]] += abs(y * w.values[e])
    error, sound = (s.m + 4) * EPS * error, True
    for j in range(n):
        entries, cost = s.column_starts[j + 1] - s.column_starts[j], xp.where(ray, 0.0, w.cost[j])
        w.slope[j], own = reduced_cost(xp, cost, w.slope[j], w.size[j], entries, (lo[j], hi[j]))
        error, sound = error + own, sound & (abs(w.slope[j]) < np.inf)
    w.constant = support - error - underflow
    if not (sound & (abs(w.constant) < np.inf)):
        w.constant = -np.inf
        w.slope[:n] = 0
    value = least(w.constant, w.slope, w.lo, w.hi, n)
    w.bound = xp.where(ray, xp.where(value > 0, np.inf, -np.inf), value)


@kernel
def prove(w: Lane, lo: Floats, hi: Floats) -> bool:
    """Solve the scaled program and certify it. Returns whether the proof bears out what the method claims.

    The second try has fresh factors and the exact cost, and the third a cold start.
    """
    for attempt in range(3):
        w.basis[: (attempt == 2) * (w.shape.n + w.shape.m)] = 0
        optimise(w, attempt != 1)
        write_multipliers(w)
        certify(w, lo, hi)
        value, span = 0.0, 0.0
        for j in range(w.shape.n):
            value, span = (
                value + w.cost[j] * w.x[j],
                span + cost_span(xp, w.cost[j], w.x[j], (w.lo[j], w.hi[j])),
            )
        blurred = (
            (attempt == 0) & (value - w.bound > _SHARP * (abs(value) + 0.01 * span)) & (w.bound < w.cutoff)
        )
        if not (blurred | falls_short(xp, w.bound, w.outcome, value, span, w.cutoff)):
            return True
    return False

"""Solving a lane's scaled LP until the certificate bears out what the engine claims."""

import numpy as np

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.kernels.certificate import Constraints, least, minorant
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.kernels.scaling import scale_cost, unscale_point, unscaled_multiplier
from gossip_jax.kernels.simplex import optimise, write_multipliers
from gossip_jax.tolerances import FREE_REDUCED_COST

_SHARP = 2e-9  # relative: a first bound that is further from its point's cost is tried again
_LOOSE = 1e-6  # likewise, for any later one
# The tries at one LP. All from the third on are cold starts.
_WARM, _UNPERTURBED, _COLD, _BY_HIGHS, _BACK_TO_COLD = range(5)


@kernel
def ask_highs(w: Lane) -> None:
    """Does the work of `optimise` and `write_multipliers`, by HiGHS."""
    scale_cost(w)
    w.outcome = w.highs()
    unscale_point(w)
    factor = xp.where(w.outcome == Outcome.INFEASIBLE, 1.0, w.simplex.cost_unit)
    for row in range(w.shape.m):
        w.multipliers[row] = unscaled_multiplier(w, row, factor * w.multipliers[row])


@kernel
def solve(w: Lane, lo: Floats, hi: Floats, by_highs: bool, perturbed: bool) -> None:
    """Solves once, and certifies a minorant over (lo, hi) and a bound over the lane's box."""
    s = w.shape
    if by_highs:
        ask_highs(w)
    else:
        optimise(w, perturbed)
        write_multipliers(w)
    ray = w.outcome == Outcome.INFEASIBLE
    rows = Constraints(s.m, s.n, s.starts, s.column_starts, s.col, w.values, w.row_lo, w.row_hi, lo, hi)
    w.constant = minorant(rows, w.cost, ray, w.multipliers, FREE_REDUCED_COST, w.slope, w.size)
    value = least(w.constant, w.slope, w.lo, w.hi, s.n)
    w.bound = xp.where(ray, xp.where(value > 0, np.inf, -np.inf), value)


@kernel
def _falls_short(w: Lane, sharply: bool) -> bool:
    """Says whether the bound is weaker than the cost of the engine's point, and that matters."""
    value = span = 0.0
    for j in range(w.shape.n):
        value += w.cost[j] * w.x[j]
        span += abs(w.cost[j]) * min(w.hi[j] - w.lo[j], 1 + abs(w.x[j]))
    loose = not value - w.bound <= _LOOSE * (abs(value) + span) + 1e-12
    blurred = sharply & (value - w.bound > _SHARP * (abs(value) + 0.01 * span))
    return (loose | blurred | (w.outcome == Outcome.FAILED)) & (w.bound < w.cutoff)


@kernel
def prove(w: Lane, lo: Floats, hi: Floats, insist: bool) -> bool:
    """Tries until the bound is as good as claimed; with `insist`, HiGHS has the last try.

    The bound holds in any case. Returns False if it falls short in a lane that has no HiGHS to ask.
    """
    own = -np.inf
    for attempt in range(xp.where(insist & w.has_highs & (not w.only_highs), _BACK_TO_COLD, _COLD) + 1):
        if w.only_highs & (attempt == _UNPERTURBED):
            continue
        if attempt >= _COLD:
            w.basis[: w.shape.n + w.shape.m] = 0
        solve(w, lo, hi, w.only_highs | (attempt == _BY_HIGHS), attempt != _UNPERTURBED)
        if not _falls_short(w, (attempt == _WARM) & (not w.only_highs)):
            return True
        if (w.halt[0] != 0) | ((attempt == _BY_HIGHS) & (w.outcome != Outcome.FAILED) & (w.bound >= own)):
            break
        own = w.bound
    return w.has_highs

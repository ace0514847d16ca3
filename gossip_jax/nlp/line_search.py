"""The filter line search of Wächter and Biegler (2006)."""

import numpy as np

from gossip_jax.compiler import Floats, Record, kernel, xp
from gossip_jax.nlp.functions import evaluate
from gossip_jax.nlp.iterate import Iterate, distances, violation

_MOST_TRIALS = 12  # halvings, after which the step is too short to be of use
_BOUNDARY_SHARE = 0.01  # of the way to a bound, which a step leaves at most
_MARGIN = 1e-5  # by which a trial must beat the current point
_NEARLY_FEASIBLE = 1e-4  # below this infeasibility, a step may be judged by the barrier function alone
_SWITCHING = 1e3  # if it promises so many times more than the infeasibility is worth
_ARMIJO = 1e-4  # and it must then gain this share of what it promises
_MOST_INFEASIBLE = 0.3  # for each constraint: no step may raise the infeasibility beyond this
_NOISE = 1e-13  # the relative rounding in the barrier function
_TINY_STEP = 1e-9  # relative: it is taken untested, since rounding would decide the test
_DUAL_SPREAD = 1e10  # how far a bound's multiplier may lie from its central value


class Filter(Record):
    """The pairs (infeasibility, barrier function) that a lane may not return to."""

    count: int
    infeasibility: Floats  # (iterations,)
    barrier: Floats

    def __init__(self, iterations: int) -> None:
        self.count = 0
        self.infeasibility, self.barrier = np.zeros((2, iterations))


def _longest(rate: float, level: float) -> float:
    """Apply the fraction-to-the-boundary rule, given the greatest relative rate of approach to a bound."""
    share = 1 - xp.minimum(level, _BOUNDARY_SHARE)
    return share / xp.maximum(rate, share)


def _near(z: float, central: float) -> float:
    return xp.clip(z, central / _DUAL_SPREAD, central * _DUAL_SPREAD)


@kernel
def _infeasibility(it: Iterate, v: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(it.m):
        total += abs(violation(it, v, values, i)) / it.size[it.n + i]
    return total


@kernel
def _try(it: Iterate, length: float) -> float:
    """Put the `trial` so far along the step, and return the change in the barrier function, less noise."""
    change = 0.0
    mu = it.level * it.unit
    for k in range(it.unknowns):
        step = length * it.dv[k]
        below, above = distances(it, k)
        change = change + it.linear[k] * step - mu * xp.log((1 + step / below) * (1 - step / above))
        it.trial[k] = it.v[k] + step
    evaluate(it.f, it.trial, it.trial_values)
    noise = _NOISE * (abs(it.values[it.m]) + it.n * it.unit)
    return it.trial_values[it.m] - it.values[it.m] + change - noise


@kernel
def _accept(it: Iterate, length: float) -> None:
    """Move to the `trial`. The bounds' multipliers take a step of their own length."""
    mu = it.level * it.unit
    rate = 0.0
    dz_lo, dz_hi = it.residual, it.inverse  # which have been used up
    for k in range(it.unknowns):
        below, above = distances(it, k)
        dz_lo[k] = (mu - it.z_lo[k] * it.dv[k]) / below - it.z_lo[k]
        dz_hi[k] = (mu + it.z_hi[k] * it.dv[k]) / above - it.z_hi[k]
        rate = max(max(rate, -dz_lo[k] / it.z_lo[k]), -dz_hi[k] / it.z_hi[k])
    own = _longest(rate, it.level)
    it.v[: it.unknowns] = it.trial
    it.values[: it.m + 1] = it.trial_values
    for k in range(it.unknowns):
        below, above = distances(it, k)
        it.z_lo[k] = _near(it.z_lo[k] + own * dz_lo[k], mu / below)
        it.z_hi[k] = _near(it.z_hi[k] + own * dz_hi[k], mu / above)
    for i in range(it.m):
        it.y[i] += length * it.dy[i]


@kernel
def advance(it: Iterate, pairs: Filter) -> float:
    """Move along the step, and return how far: zero if no length is acceptable."""
    rate = 0.0
    tiny = True
    barrier = it.values[it.m]
    for k in range(it.unknowns):
        below, above = distances(it, k)
        rate = max(max(rate, -it.dv[k] / below), it.dv[k] / above)
        tiny &= abs(it.dv[k]) <= _TINY_STEP * it.size[k]
        room = xp.where(below < np.inf, below, 1.0) * xp.where(above < np.inf, above, 1.0)
        barrier += it.linear[k] * it.v[k] - it.level * it.unit * xp.log(room)
    length = _longest(rate, it.level)
    before = _infeasibility(it, it.v, it.values)
    for _ in range(_MOST_TRIALS):
        change = _try(it, length)
        after = _infeasibility(it, it.trial, it.trial_values)
        descent = (before <= _NEARLY_FEASIBLE) & (-length * it.slope > _SWITCHING * it.unit * before)
        gains = (after <= (1 - _MARGIN) * before) | (change <= -_MARGIN * it.unit * before)
        good = xp.where(descent, change <= _ARMIJO * length * it.slope, gains)
        good &= (abs(change) < np.inf) & (after <= max(before, _MOST_INFEASIBLE * it.m))
        for k in range(pairs.count):
            good &= (after < pairs.infeasibility[k]) | (barrier + change < pairs.barrier[k])
        if good | (tiny & (abs(after + change) < np.inf)):
            if not descent:
                pairs.infeasibility[pairs.count], pairs.barrier[pairs.count] = before, barrier
                pairs.count += 1
            _accept(it, length)
            return length
        length /= 2
    evaluate(it.f, it.v, it.values)  # for the derivatives
    return 0.0

"""The filter line search of Wächter and Biegler (2006)."""

import numpy as np

from gossip_jax.compiler import Floats, Record, floats, kernel, xp
from gossip_jax.nlp.functions import evaluate
from gossip_jax.nlp.iterate import Iterate, miss

_MOST_TRIALS = 12
_MARGIN = 1e-5  # by which a trial must beat the filter
_ARMIJO = 1e-4
_NEARLY_FEASIBLE = 1e-4
_DUAL_SPREAD = 1e10  # how far a bound's multiplier may lie from its central value


class Filter(Record):
    """The pairs (infeasibility, barrier function) that a lane may not return to."""

    count: int
    infeasibility: Floats
    height: Floats

    def __init__(self, iterations: int) -> None:
        self.count, (self.infeasibility, self.height) = 0, floats(iterations, iterations)


def _longest(rate: float, level: float) -> float:
    """The step that stays positive, given the greatest relative rate of decrease."""
    share = 1 - xp.minimum(level, 0.01)
    return share / xp.maximum(rate, share)


@kernel
def _infeasibility(it: Iterate, v: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(it.m):
        total += abs(miss(it, v, values, i)) / it.size[it.n + i]
    return total


@kernel
def _change(it: Iterate, length: float) -> float:
    """Of the barrier function, from `v` to a `trial` so far along the step."""
    change, mu = 0.0, it.level * it.unit
    for k in range(it.unknowns):
        step = length * it.dv[k]
        room = (1 + step / (it.v[k] - it.lo[k])) * (1 - step / (it.hi[k] - it.v[k]))
        it.trial[k], change = it.v[k] + step, change + it.linear[k] * step - mu * xp.log(room)
    evaluate(it.f, it.trial, it.trial_values)
    noise = 1e-13 * (abs(it.values[it.m]) + it.n * it.unit)
    return it.trial_values[it.m] - it.values[it.m] + change - noise


@kernel
def _move(it: Iterate, length: float) -> None:
    """To the `trial`. The bounds' multipliers take a step of their own length."""
    mu, rate, dz_lo, dz_hi = it.level * it.unit, 0.0, it.residual, it.give  # which have been used up
    for k in range(it.unknowns):
        dz_lo[k] = (mu - it.z_lo[k] * it.dv[k]) / (it.v[k] - it.lo[k]) - it.z_lo[k]
        dz_hi[k] = (mu + it.z_hi[k] * it.dv[k]) / (it.hi[k] - it.v[k]) - it.z_hi[k]
        rate = max(max(rate, -dz_lo[k] / it.z_lo[k]), -dz_hi[k] / it.z_hi[k])
    own = _longest(rate, it.level)
    it.v[: it.unknowns], it.values[: it.m + 1] = it.trial, it.trial_values
    for k in range(it.unknowns):
        below, above = mu / (it.v[k] - it.lo[k]), mu / (it.hi[k] - it.v[k])
        it.z_lo[k] = xp.clip(it.z_lo[k] + own * dz_lo[k], below / _DUAL_SPREAD, below * _DUAL_SPREAD)
        it.z_hi[k] = xp.clip(it.z_hi[k] + own * dz_hi[k], above / _DUAL_SPREAD, above * _DUAL_SPREAD)
    for i in range(it.m):
        it.y[i] += length * it.dy[i]


@kernel
def advance(it: Iterate, pairs: Filter) -> float:
    """Move along the step, and return how far: zero if no length is acceptable."""
    rate, height, tiny = 0.0, it.values[it.m], True
    for k in range(it.unknowns):
        below, above = it.v[k] - it.lo[k], it.hi[k] - it.v[k]
        rate, tiny = (
            max(max(rate, -it.dv[k] / below), it.dv[k] / above),
            tiny & (abs(it.dv[k]) <= 1e-9 * it.size[k]),
        )
        room = xp.where(below < np.inf, below, 1.0) * xp.where(above < np.inf, above, 1.0)
        height += it.linear[k] * it.v[k] - it.level * it.unit * xp.log(room)
    length, before = _longest(rate, it.level), _infeasibility(it, it.v, it.values)
    for _ in range(_MOST_TRIALS):
        change = _change(it, length)
        after = _infeasibility(it, it.trial, it.trial_values)
        descent = (before <= _NEARLY_FEASIBLE) & (-length * it.slope > 1e3 * it.unit * before)
        gains = (after <= (1 - _MARGIN) * before) | (change <= -_MARGIN * it.unit * before)
        good = xp.where(descent, change <= _ARMIJO * length * it.slope, gains)
        good &= (abs(change) < np.inf) & (after <= max(before, 0.3 * it.m))
        for k in range(pairs.count):
            good &= (after < pairs.infeasibility[k]) | (height + change < pairs.height[k])
        if good | (tiny & (abs(after + change) < np.inf)):
            if not descent:
                pairs.infeasibility[pairs.count], pairs.height[pairs.count] = before, height
                pairs.count += 1
            _move(it, length)
            return length
        length /= 2
    evaluate(it.f, it.v, it.values)  # for the derivatives
    return 0.0

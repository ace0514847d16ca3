"""The filter line search of Wächter and Biegler (2006), with a step length and a filter for each lane."""

import numpy as np

from gossip_jax.solvers.nlp.equations import Equations
from gossip_jax.solvers.nlp.iterate import Iterate
from gossip_jax.solvers.nlp.newton import Step

_MOST_TRIALS = 12
_MARGIN = 1e-5  # by which a trial must beat the filter
_ARMIJO = 1e-4
_NEARLY_FEASIBLE = 1e-4
_DUAL_SPREAD = 1e10  # how far a bound's multiplier may lie from its central value


def _longest(rate: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The step that stays positive, given the greatest relative rate of decrease."""
    share = 1 - np.minimum(level, 0.01)
    return share / np.maximum(rate, share)


class Filter:
    """The pairs (infeasibility, barrier function) that a lane may not return to."""

    def __init__(self, equations: Equations, iterations: int) -> None:
        self._equations, self._count = equations, 0
        self._pairs = np.full((2, iterations, equations.nlp.lanes), np.inf)

    def clear(self, lanes: np.ndarray) -> None:
        self._pairs[:, : self._count, lanes] = np.inf

    def advance(self, it: Iterate, step: Step) -> np.ndarray:
        """Move each lane along its step, and return how far: zero where no length is acceptable."""
        n, size, mu, linear = len(it.x), it.reach, it.mu, it.linear()
        rates = -step.v / (it.v - it.lo), step.v / (it.hi - it.v)
        length = _longest(np.maximum(*rates).max(axis=0), it.level)
        before = np.sum(np.abs(it.misses(it.v, it.values)) / size, axis=0)
        rise, height = np.sum(linear * step.v, axis=0), self._height(it, linear)
        noise = 1e-13 * (np.abs(it.values[-1]) + n * it.unit)
        pairs = self._pairs[:, : self._count, it.lanes]
        taken, k = np.zeros_like(length), np.flatnonzero(step.found)
        for _ in range(_MOST_TRIALS):
            if not len(k):
                break
            t = length[k]
            v = it.v[:, k] + t * step.v[:, k]
            values = self._equations.values(v[:n], it.lanes[k])
            after = np.sum(np.abs(it.misses(v, values)) / size[:, k], axis=0)
            room = (1 - t * rates[0][:, k]) * (1 - t * rates[1][:, k])
            change = values[-1] - it.values[-1, k] + t * rise[k] - mu[k] * np.log(room).sum(axis=0) - noise[k]
            descent = (before[k] <= _NEARLY_FEASIBLE) & (-t * step.slope[k] > 1e3 * it.unit[k] * before[k])
            good = np.where(
                descent,
                change <= _ARMIJO * t * step.slope[k],
                (after <= (1 - _MARGIN) * before[k]) | (change <= -_MARGIN * it.unit[k] * before[k]),
            )
            good &= np.isfinite(change)
            good &= after <= np.maximum(before[k], 0.3 * len(size))
            good &= np.all((after < pairs[0][:, k]) | (height[k] + change < pairs[1][:, k]), axis=0)
            good |= np.isfinite(after + change) & np.all(np.abs(step.v[:, k]) <= 1e-9 * it.size[:, k], axis=0)
            it.v[:, k[good]], it.values[:, k[good]], taken[k[good]] = v[:, good], values[:, good], t[good]
            noted = k[good & ~descent]
            self._pairs[:, self._count, it.lanes[noted]] = before[noted], height[noted]
            k = k[~good]
            length[k] /= 2
        self._count += 1
        _move_multipliers(it, step, taken)
        return taken

    @staticmethod
    def _height(it: Iterate, linear: np.ndarray) -> np.ndarray:
        gaps = (np.where(gap < np.inf, gap, 1.0) for gap in (it.v - it.lo, it.hi - it.v))
        return it.values[-1] + np.sum(linear * it.v - it.mu * np.log(next(gaps) * next(gaps)), axis=0)


def _move_multipliers(it: Iterate, step: Step, taken: np.ndarray) -> None:
    rate = np.fmax.reduce(np.fmax(-step.z_lo / it.z_lo, -step.z_hi / it.z_hi), axis=0, initial=0.0)
    length = _longest(rate, it.level) * (taken > 0)
    it.y += taken * step.y
    for z, change, gap in ((it.z_lo, step.z_lo, it.v - it.lo), (it.z_hi, step.z_hi, it.hi - it.v)):
        central = it.mu / gap
        np.clip(z + length * change, central / _DUAL_SPREAD, central * _DUAL_SPREAD, out=z)

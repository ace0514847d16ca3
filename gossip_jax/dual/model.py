"""One cutting-plane model for each scenario's concave function, and the box step over their sum."""

import copy
import math
import time
from typing import NamedTuple

import numpy as np

from gossip_jax.dual.master import MasterLp, solve_master

_CUT_BUDGET = 20_000  # over all scenarios: more cuts make a better model and a slower master
_FEWEST_CUTS, _MOST_CUTS = 32, 400  # the limits on one scenario's share of them
_ACTIVE_SHARE = 1e-4  # a cut with a smaller share in the master's solution counts as inactive
_SAME_SLOPE = 1e-12  # slopes with a smaller relative difference differ only by rounding
_LEAST_SCALE = 1e-6  # of the steepest cut: keeps the scaled LP's entries in range when little can be gained


class Proposal(NamedTuple):
    multipliers: np.ndarray  # (scenarios, dimension)
    predicted: float  # the model's weighted value there
    mean_slopes: np.ndarray  # (scenarios, dimension): convex combinations of each scenario's active slopes


class CuttingPlanes:
    """Models `d_h(lam_h) <= value_k + slope_k . lam_h`, for maximising `sum_h weights[h] d_h(lam_h)`.

    If `balanced`, steps keep `sum_h weights[h] lam_h = 0`. A scenario holds at most `capacity` cuts: beyond
    that, the two idle for longest become their aggregate, or the older is dropped if it was inactive.
    """

    def __init__(self, weights: np.ndarray, dimension: int, balanced: bool = True) -> None:
        self.weights = np.asarray(weights, dtype=float)
        self.balanced = balanced
        scenarios = len(self.weights)
        self.capacity = min(max(_CUT_BUDGET // scenarios, _FEWEST_CUTS), _MOST_CUTS)
        self._clock = 0  # proposals so far
        # Each table is (scenarios, slots, ...). A free slot has the value +inf.
        self._value = np.full((scenarios, 1), np.inf)
        self._slope = np.zeros((scenarios, 1, dimension))
        self._share = np.zeros((scenarios, 1))  # in the last proposal
        self._used = np.zeros((scenarios, 1))  # the clock when the cut was last added or active
        self._aggregate = np.zeros((scenarios, 1), dtype=bool)

    @property
    def counts(self) -> np.ndarray:
        """Count the cuts that each scenario holds."""
        return np.isfinite(self._value).sum(axis=1)

    def add(self, scenario: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
        """Add cuts (k,), (k,), (k, dimension), any number to a scenario. Those not finite are ignored."""
        scenario, value, slope = np.asarray(scenario), np.asarray(value, float), np.asarray(slope, float)
        waiting = np.flatnonzero(np.isfinite(value) & np.isfinite(slope).all(axis=1))
        while len(waiting):
            _, first = np.unique(scenario[waiting], return_index=True)
            turn = waiting[first]
            waiting = np.delete(waiting, first)
            self._add_one_each(scenario[turn], value[turn], slope[turn])

    def restricted(self, lo: np.ndarray, hi: np.ndarray) -> "CuttingPlanes":
        """Copy the cuts whose slope lies in the box, but no aggregate, whose parts may not."""
        child = copy.deepcopy(self)
        inside = ((self._slope >= lo) & (self._slope <= hi)).all(axis=2) & ~self._aggregate
        child._value[~inside] = np.inf
        return child

    def evaluate(self, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each scenario's model at `lam` and its lowest cut's slope; +inf and zeros without cuts."""
        heights = self._heights(lam)
        lowest = np.arange(len(heights)), heights.argmin(axis=1)
        return heights[lowest], np.where(np.isfinite(heights[lowest])[:, None], self._slope[lowest], 0.0)

    def total(self, lam: np.ndarray) -> float:
        """Return the weighted sum of the models at `lam`."""
        counted = self.weights > 0
        return float(self.weights[counted] @ self._heights(lam).min(axis=1)[counted])

    def propose(
        self, center: np.ndarray, radius: np.ndarray, seconds: float = math.inf, shortfall: float = 1e-6
    ) -> Proposal:
        """Maximise the model within `|lam - center| <= radius`, from a center that is balanced if need be.

        The gain may fall short of the best by `shortfall` times itself, which is quicker and more central.
        A scenario with no weight or no cut stays at its center. Out of time, this returns the best point
        so far, and after a numerical failure at worst the center.
        """
        deadline = time.perf_counter() + seconds
        lam = np.array(center, dtype=float)
        radius = np.broadcast_to(radius, lam.shape[1:])
        values, mean_slopes = self.evaluate(lam)
        moving = np.flatnonzero((self.weights > 0) & np.isfinite(values))
        free = np.flatnonzero(radius > 0)
        if len(moving) and len(free) and np.isfinite(radius).all() and seconds > 0:
            master, slots = self._master(lam, radius, moving, free)
            u, shares = solve_master(master, shortfall, deadline)
            lam[np.ix_(moving, free)] += np.clip(u, -1, 1) * radius[free]
            self._record(moving, slots, shares)
            mean_slopes[moving] = np.vecmat(self._share, self._slope)[moving]
        return Proposal(lam, self.total(lam), mean_slopes)

    def _heights(self, lam: np.ndarray) -> np.ndarray:
        return self._value + np.matvec(self._slope, lam)

    def _master(
        self, center: np.ndarray, radius: np.ndarray, moving: np.ndarray, free: np.ndarray
    ) -> tuple[MasterLp, np.ndarray]:
        """Return the scaled LP over the cuts that can be lowest in the box, and their slots."""
        rows = np.arange(len(moving))[:, None]
        weights = self.weights[moving] / self.weights[moving].sum()
        heights = self._heights(center)[moving]
        error = heights - heights.min(axis=1, keepdims=True)
        lowest = heights.argmin(axis=1)[:, None]
        slope = self._slope[moving][:, :, free] * radius[free]
        if self.balanced:  # a slope common to all scenarios gains nothing
            slope -= weights @ slope[rows, lowest][:, 0]
        most_gain = weights @ abs(slope[rows, lowest]).sum(axis=(1, 2))
        matters = error <= abs(slope - slope[rows, lowest]).sum(axis=2)
        slots = np.argsort(~matters, axis=1, kind="stable")[:, : matters.sum(axis=1).max()]
        slots = np.where(matters[rows, slots], slots, lowest)  # short rows repeat their lowest cut
        error, slope = error[rows, slots], slope[rows, slots]
        size = weights @ abs(slope).sum(axis=2)
        scale = max(most_gain, _LEAST_SCALE * size.max()) or 1.0
        return MasterLp(weights, error / scale, slope / scale, self.balanced), slots

    def _record(self, moving: np.ndarray, slots: np.ndarray, shares: np.ndarray) -> None:
        self._clock += 1
        self._share[:] = 0
        np.add.at(self._share, (moving[:, None], slots), shares)
        self._used[self._share > _ACTIVE_SHARE] = self._clock

    def _add_one_each(self, scenario: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
        # Of two cuts with one slope only the lower matters.
        distance = abs(self._slope[scenario] - slope[:, None])
        parallel = (distance <= _SAME_SLOPE * abs(slope[:, None])).all(axis=2)
        parallel &= np.isfinite(self._value[scenario])
        slot = parallel.argmax(axis=1)
        new = ~parallel.any(axis=1)
        slot[new] = self._free_slots(scenario[new])
        self._used[scenario, slot] = self._clock + 0.5  # ranks above the cuts active until now
        lower = value <= self._value[scenario, slot]
        at = scenario[lower], slot[lower]
        self._value[at] = value[lower]
        self._slope[at] = slope[lower]
        self._aggregate[at] = False

    def _free_slots(self, scenario: np.ndarray) -> np.ndarray:
        full = scenario[np.isfinite(self._value[scenario]).all(axis=1)]
        if len(full) and self._value.shape[1] < self.capacity:
            self._grow()
        elif len(full):
            self._merge_idlest(full)
        slot = self._value[scenario].argmax(axis=1)
        self._share[scenario, slot] = 0
        return slot

    def _grow(self) -> None:
        slots = self._value.shape[1]
        extra = [(0, 0), (0, min(slots, self.capacity - slots))]
        self._value = np.pad(self._value, extra, constant_values=np.inf)
        self._slope = np.pad(self._slope, [*extra, (0, 0)])
        self._share = np.pad(self._share, extra)
        self._used = np.pad(self._used, extra)
        self._aggregate = np.pad(self._aggregate, extra)

    def _merge_idlest(self, scenario: np.ndarray) -> None:
        """Free a slot. Merging active cuts by their shares keeps the last proposal optimal (Kiwiel)."""
        order = np.lexsort((self._share[scenario], self._used[scenario]))
        active = self._share[scenario, order[:, 0]] > _ACTIVE_SHARE
        gone = scenario[active], order[active, 0]
        kept = scenario[active], order[active, 1]
        self._share[kept] += self._share[gone]
        part = self._share[gone] / self._share[kept]
        self._value[kept] += part * (self._value[gone] - self._value[kept])
        self._slope[kept] += part[:, None] * (self._slope[gone] - self._slope[kept])
        self._aggregate[kept] = True
        self._value[scenario, order[:, 0]] = np.inf

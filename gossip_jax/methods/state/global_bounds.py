"""What a solve has established so far: its best checked point and its proven bound, for a minimisation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.runtime import Options, Progress, Runtime

_SAFE_SHARE = 0.999  # of the allowed gap, so that rounding cannot leave it a hair open
_USERS_NOISE = 1e-6  # what rounding may take off a point's cost, in the user's unit
_OWN_NOISE = 1e-12  # likewise in the solver's
_HISTORY_STEP = (
    0.01  # share of the gap by which the bound must rise to be recorded, which keeps results small
)


class Solution(NamedTuple):
    point: np.ndarray  # (first-stage scalars,)
    inputs: list[np.ndarray]  # for each of this rank's blocks: (members, inputs)
    costs: list[np.ndarray]  # likewise: (members,)


class GlobalBounds:
    """Costs are in the solver's `unit`, except in the history and for the watchers."""

    def __init__(self, options: Options, runtime: Runtime, maximize: bool) -> None:
        self.lower, self.upper = -np.inf, np.inf
        self.floor = np.inf  # tightening may have discarded points that cost this much or more
        self.solution: Solution | None = None
        self.admits: Callable[[Solution], bool] = lambda solution: True  # judges what spans the scenarios
        self.unit = 1.0
        self.rel_gap = options.rel_gap
        self.abs_gap = options.abs_gap
        self.history: list[Progress] = []
        self.watchers: list[Callable[[Progress], object]] = []
        self.failure: Exception | None = None  # a watcher's, to be raised once the solve has wound down
        self._asked_gap = options.abs_gap
        self._runtime = runtime
        self._sign = -1.0 if maximize else 1.0
        self._recorded = self.lower, self.upper

    def measure_in(self, unit: float) -> None:
        """Set the cost's unit, before any bound. A gap not chosen for a tiny cost shrinks with it."""
        asked = self._asked_gap
        unsuited = asked == Options.abs_gap or asked > unit
        self.unit = unit
        self.abs_gap = asked if unit < 1 and unsuited else asked / unit

    def settle_for_rounding(self) -> None:
        """Once nothing can be refined, let the default gap grow with a huge cost, as rounding does."""
        if self._asked_gap == Options.abs_gap:
            self.abs_gap = max(self.abs_gap, Options.abs_gap)

    def tolerance(self, value: float) -> float:
        """Return the gap that is allowed at an objective of `value`."""
        return _SAFE_SHARE * max(self.abs_gap, self.rel_gap * abs(value))

    def least_tolerance(self, value: float) -> float:
        """Return the same for one scenario's `value`, which may be far larger than the total."""
        return self.tolerance(min(abs(value), abs(self.upper)))

    def is_near_best(self, value: float, share: float = 1.0) -> bool:
        """Say whether a cost is within a share of the allowed gap of the incumbent's."""
        return value < np.inf and value <= self.upper + share * self.tolerance(value)

    @property
    def cutoff(self) -> float:
        """Return a bound that would close the gap."""
        return self.upper - self.tolerance(self.upper) if self.upper < np.inf else np.inf

    @property
    def closed(self) -> bool:
        size = max(abs(self.upper), abs(self.lower))
        return bool(np.isfinite(size) and self.upper - self.lower <= max(self.abs_gap, self.rel_gap * size))

    def discard_above(self, level: float) -> None:
        """Note that the search no longer holds every point that costs `level` or more."""
        self.floor = min(self.floor, level)

    def offer(self, value: float, solution: Callable[[], Solution]) -> None:
        """Take a point that the checker has accepted in every scenario, if it is the best so far.

        One that beats the proven bound by more than the gap owes that to the checker's tolerance.
        """
        noise = max(_USERS_NOISE / max(self.unit, 1.0), _OWN_NOISE)
        if self.lower - self.tolerance(value) - noise <= value < self.upper and self.admits(
            new := solution()
        ):
            self.solution = new
            self.lower, self.upper = min(self.lower, value), value

    def prove(self, bound: float) -> None:
        """Take a bound on whatever tightening has left."""
        self.lower = max(self.lower, min(bound, self.floor, self.upper))

    def _progress(self, final: bool) -> Progress:
        limits = self._runtime.limits
        phase = "done" if final else self._runtime.phase.current
        objective = self._sign * self.unit * self.upper + 0.0 if self.upper < np.inf else None
        return Progress(
            limits.seconds, phase, objective, float(self._sign * self.unit * self.lower), limits.nodes
        )

    def publish(self, final: bool = False) -> None:
        """Record any progress in the history, and show it."""
        lower, upper = self._recorded
        span = self.upper - self.lower if self.upper < np.inf else abs(self.lower)
        if final or self.upper < upper or self.lower - lower > _HISTORY_STEP * span:
            self.history.append(self._progress(final))
            self._recorded = self.lower, self.upper
        self.show(final)

    def show(self, final: bool = False) -> None:
        now = self._progress(final)
        for watcher in list(self.watchers):
            try:
                if watcher(now):
                    self._runtime.limits.interrupted = True
            except Exception as error:
                self.watchers.remove(watcher)
                self.failure = self.failure or error
                self._runtime.limits.interrupted = True

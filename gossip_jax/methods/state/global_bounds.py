"""What a solve has established so far: its best checked point and its proven bound, for a minimisation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.records import Progress

_SAFE_SHARE = 0.999  # of the allowed gap, so that rounding cannot leave it a hair open
_NOISE = 1e-6, 1e-12  # in the user's unit and in the solver's: what rounding may take off a point's cost
_HISTORY_STEP = 0.01  # share of the gap by which the bound must rise to be recorded


class Solution(NamedTuple):
    point: np.ndarray  # (first-stage scalars,)
    inputs: list[np.ndarray]  # for each of this rank's blocks: (members, inputs)
    costs: list[np.ndarray]  # likewise: (members,)


class GlobalBounds:
    """Costs are in the solver's `unit`, except in the history and for the watchers."""

    def __init__(self, options: Options, runtime: Runtime, maximize: bool) -> None:
        self.upper, self.lower = np.inf, -np.inf
        self.floor = np.inf  # tightening may have discarded points that cost this much or more
        self.solution: Solution | None = None
        self.history: list[Progress] = []
        self.watchers: list[Callable[[Progress], object]] = []
        self.failure: Exception | None = None  # a watcher's, to be raised once the solve has wound down
        self._options, self._runtime, self._sign = options, runtime, -1.0 if maximize else 1.0
        self._recorded = np.inf, -np.inf
        self.unit = 1.0
        self.abs_gap = options.abs_gap

    def measure_in(self, unit: float) -> None:
        """Set the cost's unit, before any bound. A gap not chosen for a tiny cost shrinks with it."""
        asked = self._options.abs_gap
        unsuited = asked == Options.abs_gap or asked > unit
        self.unit = unit
        self.abs_gap = asked if unit < 1 and unsuited else asked / unit

    def settle_for_rounding(self) -> None:
        """Once nothing can be refined, let the default gap grow with a huge cost, as rounding does."""
        if self._options.abs_gap == Options.abs_gap:
            self.abs_gap = max(self.abs_gap, Options.abs_gap)

    def tolerance(self, value: float) -> float:
        """The gap allowed at an objective of `value`."""
        return _SAFE_SHARE * max(self.abs_gap, self._options.rel_gap * abs(value))

    def least_tolerance(self, value: float) -> float:
        """The same for one scenario's `value`, which may be far larger than the total."""
        return self.tolerance(min(abs(value), abs(self.upper)))

    @property
    def cutoff(self) -> float:
        """A bound that closes the gap."""
        return self.upper - self.tolerance(self.upper) if self.upper < np.inf else np.inf

    @property
    def closed(self) -> bool:
        size = max(abs(self.upper), abs(self.lower))
        allowed = max(self.abs_gap, self._options.rel_gap * size)
        return bool(np.isfinite(size) and self.upper - self.lower <= allowed)

    def level(self) -> float:
        """The cost above which the caller is about to discard points."""
        self.floor = min(self.floor, self.cutoff)
        return self.cutoff

    def offer(self, value: float, solution: Callable[[], Solution]) -> None:
        """Take a point that the checker has accepted in every scenario, if it is the best so far.

        One that beats the proven bound by more than the gap owes that to the checker's tolerance.
        """
        noise = max(_NOISE[0] / max(self.unit, 1.0), _NOISE[1])
        if self.lower - self.tolerance(value) - noise <= value < self.upper:
            self.upper, self.lower, self.solution = value, min(self.lower, value), solution()

    def prove(self, bound: float) -> None:
        """Take a bound on whatever tightening has left."""
        self.lower = max(self.lower, min(bound, self.floor, self.upper))

    def _progress(self, final: bool) -> Progress:
        runtime, bound = self._runtime, float(self._sign * self.unit * self.lower)
        objective = self._sign * self.unit * self.upper + 0.0 if self.upper < np.inf else None
        return Progress(
            runtime.limits.seconds,
            "done" if final else runtime.phase.current,
            objective,
            bound,
            runtime.limits.nodes,
        )

    def publish(self, final: bool = False) -> None:
        """Record any progress in the history, and show it."""
        upper, lower = self._recorded
        span = self.upper - self.lower if self.upper < np.inf else abs(self.lower)
        if final or self.upper < upper or self.lower - lower > _HISTORY_STEP * span:
            self.history.append(self._progress(final))
            self._recorded = self.upper, self.lower
        self.show(final)

    def show(self, final: bool = False) -> None:
        runtime, now = self._runtime, self._progress(final)
        for watcher in list(self.watchers):
            try:
                if watcher(now):
                    runtime.limits.interrupted = True
            except Exception as error:
                self.watchers.remove(watcher)
                self.failure, runtime.limits.interrupted = self.failure or error, True

"""Launching the lane kernels on the CPU, in chunks that the solve's workers share."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.compiler import Kernel, PerThread, bound, readiness
from gossip_jax.kernels.highs import lane_solver
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import Shape
from gossip_jax.lifted import Pattern
from gossip_jax.runtime import Runtime

T = TypeVar("T")

_CHUNK_ENTRIES = 2**19  # of one chunk's LPs: enough to hide the cost of a call, and still in cache
_SHARED_ENTRIES = 2**13  # from which two threads beat one
_MOST_LANES = 1536  # of a chunk: fewer share out more evenly, and more need fewer calls
_BRIEF_COLUMNS = 300  # up to which even a cold start takes about a millisecond
# The effort of a launch, in nanoseconds, as fitted to the times of small and large LPs.
_LANE_ENTRY = 10  # for each entry, of a lane and again of each of its LPs
_PIVOT_ENTRY = 0.5  # for each entry, in a pivot
_PIVOT_CONSTRAINT = 4  # and for each row and column


class CpuLauncher:
    """Launches the kernels of one structure, whose LPs have the given pattern."""

    def __init__(self, shape: Shape, pattern: Pattern, runtime: Runtime, only_highs: bool) -> None:
        highs = functools.partial(lane_solver.callback, pattern, runtime, not only_highs)
        self._lane = PerThread(functools.partial(Lane, shape, runtime.limits.halt, highs, only_highs))
        self._routines = shape.routines
        self._runtime = runtime
        self._entries = pattern.entries
        self._constraints = sum(pattern.shape)
        self._has_brief_lps = not only_highs and shape.n <= _BRIEF_COLUMNS
        self._chunk = int(np.clip(_CHUNK_ENTRIES // pattern.entries, 1, _MOST_LANES))

    def is_brief(self, lps: int) -> bool:
        return self._has_brief_lps and lps * self._entries <= _CHUNK_ENTRIES

    def launch(self, function: Kernel, count: int, arguments: tuple[Any, ...], lps: int) -> int:
        """Run a kernel on the workers, and return the number of LPs that it solved."""
        self._load(function)
        call_on = functools.cache(lambda thread: self.prepared(function, arguments))
        return sum(self.in_chunks(lambda *run: call_on(threading.get_ident())(*run), count, lps))

    def in_chunks(self, function: Callable[[int, int], T], count: int, lps: int) -> list[T]:
        """Call `function(first, last)` on equal pairs of chunks, which do not depend on the threads."""
        count_or_one = max(count, 1)  # an empty batch still gives one result
        lps = max(lps, 1)
        size = count_or_one
        if count * lps * self._entries >= _SHARED_ENTRIES:
            pairs = math.ceil(count_or_one / (2 * self._chunk))
            size = math.ceil(count_or_one / (2 * pairs))
        starts = range(0, count_or_one, size)
        brief = self.is_brief(size * lps)
        return self._runtime.workers.map(
            lambda first: function(first, min(first + size, count)), starts, brief
        )

    def prepared(self, function: Kernel, arguments: tuple[Any, ...]) -> Callable[[int, int], int]:
        """Return the function that runs a kernel on the lanes from `first` to `last`, for this thread."""
        self._load(function)
        machine_code = bound(function, self._lane, *arguments)
        clock = self._runtime.kernel_clock
        pivots = self._lane.own.pivots

        def call(first: int, last: int) -> int:
            clock.count(last - first, last - first)
            with clock:
                lps = machine_code(first, last)
            per_pivot = _PIVOT_ENTRY * self._entries + _PIVOT_CONSTRAINT * self._constraints
            self._runtime.counters.charge(
                _LANE_ENTRY * (last - first + lps) * self._entries + per_pivot * pivots[0]
            )
            pivots[0] = 0
            return lps

        return call

    def _load(self, function: Kernel) -> None:
        readiness.load(self._runtime, [function.__module__], self._routines, stop=True)

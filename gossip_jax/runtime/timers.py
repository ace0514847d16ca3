"""Where the time of a solve goes: to which phase, and how much of it to compiled kernels."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Phase = Literal[
    "setup",
    "compilation",
    "search",
    "tightening",
    "master",
    "Benders cuts",
    "primal problems",
    "scenario problems",
    "multipliers",
    "local search",
]


class Phases:
    """The seconds that the solve's own thread has spent in each phase."""

    def __init__(self) -> None:
        self.current: Phase = "setup"
        self._seconds: dict[str, float] = defaultdict(float)
        self._since = time.perf_counter()
        self._home = threading.get_ident()

    @contextmanager
    def __call__(self, phase: Phase | None) -> Iterator[None]:
        """Charge the time inside to `phase`, not to the one around it. On a worker this does nothing."""
        if phase is None or threading.get_ident() != self._home:
            yield
            return
        outer = self.current
        self._switch(phase)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, phase: Phase) -> None:
        now = time.perf_counter()
        self._seconds[self.current] += now - self._since
        self._since = now
        self.current = phase

    def seconds(self) -> dict[str, float]:
        self._switch(self.current)
        return dict(self._seconds)


class KernelClock:
    """A context around each call of compiled code, from any thread."""

    def __init__(self) -> None:
        self.seconds = 0.0  # during which at least one kernel was running
        self._filled = 0
        self._lanes = 0
        self._running = 0
        self._since = 0.0
        self._lock = threading.Lock()

    @property
    def lane_fill(self) -> float:
        return self._filled / max(self._lanes, 1)

    def count(self, filled: int, lanes: int) -> None:
        """Record that `filled` of so many `lanes` held a box."""
        with self._lock:
            self._filled += filled
            self._lanes += lanes

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock while a kernel calls back to Python."""
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    def __enter__(self) -> None:
        with self._lock:
            if not self._running:
                self._since = time.perf_counter()
            self._running += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self.seconds += time.perf_counter() - self._since

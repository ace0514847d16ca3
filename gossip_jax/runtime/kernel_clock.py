"""How long compiled kernels ran, and how full they were."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class KernelClock:
    def __init__(self) -> None:
        self.seconds = 0.0  # during which at least one kernel was running
        self._filled = self._lanes = self._running = 0
        self._since, self._lock = 0.0, threading.Lock()

    @property
    def lane_fill(self) -> float:
        return self._filled / max(self._lanes, 1)

    def count(self, filled: int, lanes: int) -> None:
        """Of so many `lanes` that were run, `filled` held a box."""
        with self._lock:
            self._filled += filled
            self._lanes += lanes

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Around a call from a kernel back to Python."""
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    def __enter__(self) -> None:
        """Around a call of compiled code and the wait for its results."""
        with self._lock:
            self._since = self._since if self._running else time.perf_counter()
            self._running += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._running -= 1
            self.seconds += 0.0 if self._running else time.perf_counter() - self._since

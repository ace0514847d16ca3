"""How long compiled kernels ran, and how full they were."""

import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


class KernelClock:
    def __init__(self) -> None:
        self.seconds = 0.0  # during which at least one kernel was running
        self._filled = self._lanes = self._running = 0
        self._since, self._lock = 0.0, threading.Lock()

    @property
    def lane_fill(self) -> float:
        return self._filled / max(self._lanes, 1)

    def run(self, compiled: Callable[..., Any], arguments: tuple, filled: int, lanes: int) -> Any:
        """Call code that works on `lanes`, of which `filled` hold a box, and fetch its results."""
        with self._lock:
            self._since = self._since if self._running else time.perf_counter()
            self._running += 1
            self._filled += filled
            self._lanes += lanes
        try:
            return jax.tree.map(np.asarray, compiled(*arguments))
        finally:
            with self._lock:
                self._running -= 1
                self.seconds += 0.0 if self._running else time.perf_counter() - self._since

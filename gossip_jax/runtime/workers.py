"""The worker threads of one solve."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from gossip_jax.runtime.limits import WAIT, Limits

T = TypeVar("T")
R = TypeVar("R")


class Workers:
    """A pool of threads that heeds the limits. Each thread calls `initializer` when it starts."""

    def __init__(self, threads: int, limits: Limits, initializer: Callable[[], object]) -> None:
        self.threads = threads
        self._limits = limits
        self._pool = ThreadPoolExecutor(threads, "gossip-jax", initializer)
        self._home = threading.get_ident()

    def map(self, function: Callable[[T], R], items: Sequence[T], brief: bool = False) -> list[R]:
        """Run `function` on the workers, which leaves this thread free to receive signals.

        If each item is `brief` and no two could run at once, they stay on this thread.
        """
        limits = self._limits

        def guarded(item: T) -> R:
            limits.stop_if_expired()
            with np.errstate(all="ignore"):
                return function(item)

        if brief and min(self.threads, len(items)) == 1:
            return self._in_turn(guarded, items)
        futures = [self._pool.submit(guarded, item) for item in items]
        try:
            for future in futures:
                while not future.done() and wait([future], WAIT).not_done:
                    limits.halt[0] = limits.expired()
                    limits.on_wait()
                future.result()
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def _in_turn(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        limits = self._limits
        shown = limits.seconds
        results = []
        for item in items:
            limits.halt[0] = limits.expired()
            results.append(function(item))
            if limits.seconds > shown + WAIT:
                shown = limits.seconds
                limits.on_wait()
        return results

    def share_out(self, function: Callable[[int, int], object], count: int, parts: int) -> None:
        """Call `function(first, last)` on so many parts of `range(count)` at once. No limit stops it."""
        parts = min(parts, self.threads)
        if parts <= 1 or threading.get_ident() != self._home:
            function(0, count)
            return
        ends = np.linspace(0, count, parts + 1).astype(int).tolist()
        others = self._pool.map(function, ends[1:-1], ends[2:])
        try:
            function(0, ends[1])
        finally:
            list(others)

    def close(self) -> None:
        """Tell whatever is still running to stop, and wait for it."""
        self._limits.interrupted = True
        self._limits.halt[0] = True
        self._pool.shutdown(cancel_futures=True)

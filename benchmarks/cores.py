"""Running several benchmark jobs at a time, each on a core of its own."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def on_each_core(function: Callable[[T, int], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Yield `function(item, core)` for each item in order, `workers` at a time and never two on one core."""
    free: SimpleQueue[int] = SimpleQueue()
    for core in sorted(os.sched_getaffinity(0))[:workers]:
        free.put(core)

    def run(item: T) -> R:
        core = free.get()
        try:
            return function(item, core)
        finally:
            free.put(core)

    with ThreadPoolExecutor(workers) as pool:
        yield from pool.map(run, items)

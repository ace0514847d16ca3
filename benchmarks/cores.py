"""Running several benchmark jobs at a time, each on a core of its own."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def on_each_core(function: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Yield `function(item)` for each item in order, from threads that have one core each.

    On Linux a new process inherits the core of the thread that starts it.
    """
    free = sorted(os.sched_getaffinity(0))[:workers]
    with ThreadPoolExecutor(len(free), initializer=lambda: os.sched_setaffinity(0, {free.pop(0)})) as pool:
        yield from pool.map(function, items)

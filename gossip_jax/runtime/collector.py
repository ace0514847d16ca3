"""Pausing the garbage collector, which would scan a large graph over and over while it is being built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused(lasting: bool = False) -> Iterator[None]:
    """For work that makes many objects and few cycles. The user's setting is restored afterwards.

    `lasting` objects, such as modules, then skip the young generations, each of which would scan them all.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if lasting and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()  # into the oldest
        if was_enabled:
            gc.enable()

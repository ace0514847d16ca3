"""Keeping BLAS on the calling thread. Its own threads would spin on the cores that the kernels need."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_solves = 0  # that are running; the limit belongs to the process, so the last of them lifts it


@contextmanager
def serial_blas() -> Iterator[None]:
    global _solves
    with _lock:
        if not _solves:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _limit.close()

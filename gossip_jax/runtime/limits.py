"""How signals and the time limit reach work that does not check the budget itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from gossip_jax.runtime.budget import Budget, Stopped
from gossip_jax.runtime.pacing import at_pauses
from gossip_jax.runtime.records import Status

_PATIENCE = 5.0  # seconds after which a further signal no longer waits for a result
_GRACE = 1.0  # seconds in which no pause stops a solve, so that a small model always reads its checkpoint
_SHOWN_EVERY = 0.25  # seconds


@contextmanager
def stopping_on_signals(budget: Budget) -> Iterator[None]:
    """On the main thread, turn Ctrl-C and SIGTERM into an interrupt of the solve."""
    times: list[float] = []

    def stop(number: int, frame: object) -> None:
        budget.interrupted = True
        times.append(budget.seconds)
        if times[-1] - times[0] > _PATIENCE:
            raise KeyboardInterrupt

    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {
        number: signal.signal(number, stop)
        for number in wanted
        if signal.getsignal(number) not in (None, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _heeding(budget: Budget, may_stop: bool) -> AbstractContextManager[None]:
    due = _GRACE

    def look() -> None:
        nonlocal due
        seconds = budget.seconds
        if seconds >= due:
            due = seconds + _SHOWN_EVERY
            budget.on_wait()
        if may_stop and seconds >= _GRACE and budget.expired():
            raise Stopped(Status.interrupted if budget.interrupted else Status.time_limit)

    return at_pauses(look)


def heeding_limits(budget: Budget) -> AbstractContextManager[None]:
    """Show progress at the pauses inside. They raise `Stopped` at a limit, unless other ranks would hang."""
    return _heeding(budget, may_stop=budget.comm.size == 1)


@contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    """The same for work with no collective call, on any number of ranks. All stop, or fail, if one does."""
    status = None
    with budget.comm.sharing_errors():
        try:
            with _heeding(budget, may_stop=True):
                yield
        except Stopped as stop:
            status = stop.status
    for reason in budget.comm.gather(status):
        if reason:
            raise Stopped(reason)

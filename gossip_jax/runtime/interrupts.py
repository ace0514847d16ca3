"""How signals and the time limit reach work that does not check for them itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from gossip_jax.runtime.limits import WAIT, Limits, Stopped
from gossip_jax.runtime.pacing import at_pauses

_PATIENCE = 5.0  # seconds after which a further signal no longer waits for a result
_GRACE = 1.0  # seconds in which no pause stops a solve, so that a small model always reads its checkpoint


@contextmanager
def stopping_on_signals(limits: Limits) -> Iterator[None]:
    """On the main thread, turn Ctrl-C and SIGTERM into an interrupt of the solve."""
    times: list[float] = []

    def stop(number: int, frame: object) -> None:
        limits.interrupted = True
        times.append(limits.seconds)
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


def _heeding(limits: Limits, may_stop: bool) -> AbstractContextManager[None]:
    due = _GRACE

    def look() -> None:
        nonlocal due
        seconds = limits.seconds
        if seconds >= due:
            due = seconds + WAIT
            limits.on_wait()
        if may_stop and seconds >= _GRACE and limits.expired():
            raise Stopped(limits.reason())

    return at_pauses(look)


def heeding_limits(limits: Limits) -> AbstractContextManager[None]:
    """Show progress at the pauses inside. They raise `Stopped` at a limit, unless other ranks would hang."""
    return _heeding(limits, may_stop=limits.comm.size == 1)


@contextmanager
def interruptible(limits: Limits) -> Iterator[None]:
    """Heed the limits in work with no collective call, on any number of ranks. All stop or fail together."""
    status = None
    with limits.comm.sharing_errors():
        try:
            with _heeding(limits, may_stop=True):
                yield
        except Stopped as stop:
            status = stop.status
    for reason in limits.comm.gather(status):
        if reason:
            raise Stopped(reason)

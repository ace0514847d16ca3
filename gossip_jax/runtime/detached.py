"""Native solvers on a thread of their own, so that a solve can return while one of them is still busy.

HiGHS asks whether to stop between iterations. On a large model it may not ask for tens of seconds: in its
presolve, in the root LP of a mixed-integer search, and while it sets up a basis.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from gossip_jax.runtime.limits import Stopped
from gossip_jax.runtime.pacing import pause

R = TypeVar("R")

_NAME = "gossip-jax detached"
_LOOK_EVERY = 0.1  # seconds between looks at the limits: prompt to the eye, and next to free
_PATIENCE = 0.5  # seconds after a limit, in which a solver that heeds it has returned with what it found


class Abandoned(Exception):
    """The work has not ended, and still owns whatever it uses."""


def any_abandoned() -> bool:
    """Say whether such work still runs outside a solve. The process cannot end normally before it does."""
    return any(thread.name == _NAME for thread in threading.enumerate())


def _settle(future: Future[Any], action: Callable[[], object]) -> None:
    try:
        future.set_result(action())
    except Exception as error:
        future.set_exception(error)


class Detached:
    """Runs work that releases the interpreter's lock."""

    def __init__(self, expired: Callable[[], bool]) -> None:
        self._expired = expired
        self._requests: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._left = False

    def relay(self, action: Callable[[], object]) -> None:
        """From inside the work, have the waiting thread do `action`, unless that thread has left.

        An error in it is raised inside the work, as if there were only one thread.
        """
        reply: Future[Any] = Future()
        self._requests.put(partial(_settle, reply, action))
        while not self._left:
            if wait([reply], _LOOK_EVERY).done:
                return reply.result()

    def run(self, work: Callable[[], R]) -> R:
        """Return what `work` does, or raise `Abandoned` if it goes on well past a limit."""
        outcome: Future[Any] = Future()

        def guarded() -> None:
            _settle(outcome, work)
            self._requests.put(None)

        thread = threading.Thread(target=guarded, name=_NAME)  # no daemon, or the process may crash on exit
        thread.start()
        try:
            self._serve()
        except BaseException:
            self._left = True
            raise
        thread.join()
        return outcome.result()

    def _serve(self) -> None:
        """Do what the work asks for, until it ends."""
        deadline = None
        while deadline is None or time.perf_counter() < deadline:
            with suppress(Empty):
                request = self._requests.get(timeout=_LOOK_EVERY)
                if request is None:
                    return
                request()
            with suppress(Stopped):  # for its report of progress alone
                pause()
            if deadline is None and self._expired():
                deadline = time.perf_counter() + _PATIENCE
        raise Abandoned

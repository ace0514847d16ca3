"""The limits, clocks and worker threads of one solve."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from gossip_jax.runtime.communicator import Communicator
from gossip_jax.runtime.devices import cores
from gossip_jax.runtime.kernel_clock import KernelClock
from gossip_jax.runtime.records import Stats, Status, StepStats

T = TypeVar("T")
R = TypeVar("R")

_WAIT = 0.25  # seconds between calls of `on_wait`
_REASONS = (None, Status.node_limit, Status.time_limit, Status.interrupted)
_current: ContextVar["Budget | None"] = ContextVar("budget", default=None)


class Stopped(Exception):
    """Unwinds a solve that has reached a limit. Whatever was proven before it stays proven."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Budget:
    def __init__(
        self,
        time_limit: float | None = None,
        node_limit: int | None = None,
        threads: int | None = None,
        comm: Communicator | None = None,
    ) -> None:
        self.comm = comm or Communicator()
        self.threads = threads or max(1, min(cores() // self.comm.size, 16))
        self.kernel_clock = KernelClock()
        self.nodes = 0  # over all ranks
        self.counts: Counter[str] = Counter()
        self.phase_seconds: dict[str, float] = {}
        self.current_phase = "setup"
        self.interrupted = False
        self.only_highs = False  # HiGHS solves every LP, even in presolve
        self.gpu: Any = None  # a `gpu.device.Device`, if the solve may use one
        self.halt = np.zeros(1, np.int8)  # tells the CPU's kernels that the budget has expired
        self.memory = np.inf  # bytes for open nodes
        self.on_check: list[Callable[[], None]] = []
        self.on_wait: Callable[[], object] = lambda: None  # during long work; never collective
        self._start = self._phase_start = time.perf_counter()
        self._time_limit = np.inf if time_limit is None else time_limit
        self._node_limit = 2**62 if node_limit is None else node_limit
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="gossip-jax")
        self._home = threading.get_ident()
        self._counting = threading.Lock()

    @staticmethod
    def current() -> "Budget | None":
        """That of the solve for which this thread is working."""
        return _current.get()

    @contextmanager
    def as_current(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def count(self, kind: str, number: int = 1) -> None:
        """Add to `counts`, from any thread."""
        with self._counting:
            self.counts[kind] += number

    def compiling(self) -> AbstractContextManager[None]:
        """Around a wait for a compiler. Phases are the solve's own thread's."""
        return self.phase("compilation") if threading.get_ident() == self._home else nullcontext()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return max(self._time_limit - self.seconds, 0.0)

    @property
    def nodes_left(self) -> int:
        return self._node_limit - self.nodes

    def expired(self) -> bool:
        """Whether work in flight should be cut short. Safe to ask from any thread."""
        return self.interrupted or self.seconds_left <= 0

    def check(self, nodes_wanted: int = 0) -> None:
        """Raise `Stopped` on all ranks together if a limit has been reached."""
        for watcher in list(self.on_check):
            watcher()
        gravest = max(
            nodes_wanted > self.nodes_left, 2 * (self.seconds_left <= 0), 3 * bool(self.interrupted)
        )
        if reason := _REASONS[self.comm.max(int(gravest))]:
            raise Stopped(reason)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time inside to `name` rather than to the phase around it."""
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, name: str) -> str:
        previous, now = self.current_phase, time.perf_counter()
        self.phase_seconds[previous] = self.phase_seconds.get(previous, 0.0) + now - self._phase_start
        self.current_phase, self._phase_start = name, now
        return previous

    def map(self, function: Callable[[T], R], items: Sequence[T], brief: bool = False) -> list[R]:
        """Run `function` on the worker threads, which leaves this one free to receive signals.

        If each item is `brief` and no two could run at once, they stay here.
        """

        def guarded(item: T) -> R:
            with self.as_current(), np.errstate(all="ignore"):  # per thread
                return self._unless_expired(function, item)

        if brief and min(self.threads, len(items)) == 1:
            return self._in_turn(function, items)
        futures = [self._pool.submit(guarded, item) for item in items]
        try:
            for future in futures:
                while not future.done() and wait([future], _WAIT).not_done:
                    self.halt[0] = self.expired()
                    self.on_wait()
                future.result()
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def share_out(self, function: Callable[[int, int], object], count: int, parts: int) -> None:
        """Call `function(first, last)` on so many parts of `range(count)` at once. No limit stops it."""
        if min(parts, self.threads) <= 1 or threading.get_ident() != self._home:
            function(0, count)
            return
        ends = np.linspace(0, count, min(parts, self.threads) + 1).astype(int).tolist()
        others = self._pool.map(self.as_current()(function), ends[1:-1], ends[2:])
        try:
            function(0, ends[1])
        finally:
            list(others)

    def stop_if_expired(self) -> None:
        """Raise `Stopped` at a time limit or an interrupt. Ranks may only stop together, in `check`."""
        if self.comm.size == 1 and self.expired():
            raise Stopped(Status.interrupted if self.interrupted else Status.time_limit)

    def _unless_expired(self, function: Callable[[T], R], item: T) -> R:
        self.stop_if_expired()
        return function(item)

    def _in_turn(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        found, shown = [], self.seconds
        with np.errstate(all="ignore"):
            for item in items:
                self.halt[0] = self.expired()
                found.append(self._unless_expired(function, item))
                if self.seconds > shown + _WAIT:
                    shown = self.seconds
                    self.on_wait()
        return found

    def stats(self, steps: dict[str, StepStats]) -> Stats:
        self._switch(self.current_phase)
        return Stats(
            seconds=self.seconds,
            nodes=int(self.nodes),
            phase_seconds=dict(self.phase_seconds),
            counts={kind: int(n) for kind, n in self.counts.items() if n},
            steps=steps,
            kernel_seconds=self.kernel_clock.seconds,
            compile_seconds=self.phase_seconds.get("compilation", 0.0),
            lane_fill=self.kernel_clock.lane_fill,
        )

    def close(self) -> None:
        self.interrupted = self.halt[0] = True
        self._pool.shutdown(cancel_futures=True)
        if self.gpu:
            self.gpu.close()

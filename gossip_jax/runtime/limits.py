"""When a solve must stop: at its time limit, at its node limit, or when it is interrupted."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gossip_jax.runtime.communicator import Communicator
from gossip_jax.runtime.records import Status

WAIT = 0.25  # seconds between reports of progress during long work: often enough for the eye
_NO_NODE_LIMIT = 2**62  # an integer that the kernels can still hold
_BY_GRAVITY = (None, Status.node_limit, Status.time_limit, Status.interrupted)


class Stopped(Exception):
    """Unwinds a solve that has reached a limit. Whatever was proven before it stays proven."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Limits:
    """The limits of one solve, and how much of them it has used."""

    def __init__(
        self, time_limit: float | None = None, node_limit: int | None = None, comm: Communicator | None = None
    ) -> None:
        self.comm = comm or Communicator()
        self.nodes = 0  # over all ranks
        self.memory = math.inf  # bytes for open nodes
        self.interrupted = False
        self._is_winding_down = False
        self.halt = np.zeros(1, np.int8)  # tells running kernels that the time is up
        self.on_check: list[Callable[[], None]] = []
        self.on_wait: Callable[[], object] = lambda: None  # during long work; never collective
        self._start = time.perf_counter()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._node_limit = _NO_NODE_LIMIT if node_limit is None else node_limit

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return max(self._time_limit - self.seconds, 0.0)

    @property
    def nodes_left(self) -> int:
        return self._node_limit - self.nodes

    @contextmanager
    def at_most(self, nodes: int, seconds: float = math.inf) -> Iterator[None]:
        """Allow only so many more nodes and seconds inside."""
        limits = self._node_limit, self._time_limit
        self._node_limit = min(self._node_limit, self.nodes + nodes)
        self._time_limit = min(self._time_limit, self.seconds + seconds)
        try:
            yield
        finally:
            self._node_limit, self._time_limit = limits
            self.halt[0] = self.expired()

    def expired(self) -> bool:
        """Say whether work in flight should be cut short. Any thread may ask."""
        return self.interrupted or self._is_winding_down or self.seconds_left <= 0

    def reason(self) -> Status:
        """Name the limit that has expired."""
        return Status.interrupted if self.interrupted else Status.time_limit

    def check(self, nodes_wanted: int = 0) -> None:
        """Raise `Stopped` on all ranks together if a limit has been reached on any."""
        for watcher in list(self.on_check):
            watcher()
        own = Status.node_limit if nodes_wanted > self.nodes_left else None
        if self.expired():
            own = self.reason()
        if gravest := max(self.comm.gather(own), key=_BY_GRAVITY.index):
            raise Stopped(gravest)

    @contextmanager
    def winding_down(self) -> Iterator[None]:
        """Make whatever runs inside stop as it would at a limit."""
        before = self._is_winding_down
        self._is_winding_down = True
        try:
            yield
        finally:
            self._is_winding_down = before
            self.halt[0] = self.expired()

    def take_node(self) -> None:
        """Count one node that all ranks work on together, unless a limit has been reached."""
        self.check(nodes_wanted=1)
        self.nodes += 1

    def stop_if_expired(self) -> None:
        """Raise `Stopped` at a time limit or an interrupt. Several ranks may only stop in `check`."""
        if self.comm.size == 1 and self.expired():
            raise Stopped(self.reason())

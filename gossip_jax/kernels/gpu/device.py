"""One solve's use of a GPU: which batches it takes, how it runs them, and what happens if it fails."""

import functools
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.compiler import PerThread
from gossip_jax.compiler.arguments import packed
from gossip_jax.compiler.dialects import WARP
from gossip_jax.compiler.routines import Elementwise
from gossip_jax.errors import DeviceError, GossipError
from gossip_jax.kernels.gpu import programs
from gossip_jax.kernels.gpu.arguments import Arguments, Placed, Residents
from gossip_jax.kernels.gpu.buffers import Buffer
from gossip_jax.kernels.gpu.cuda import NoGpu
from gossip_jax.kernels.gpu.driver import Driver
from gossip_jax.kernels.gpu.workspaces import Tile, write_headers
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work

_LONGEST_RUN = 8  # lanes that a thread takes in a row, for each other's bases, once all threads are busy
_MEMORY_SHARE = 0.25  # of the GPU's free memory, for one kind of workspace
_FEWEST_THREADS = 1 / 16  # share of those wanted that memory must allow, or else the CPU is quicker
_NAP = 5e-5  # seconds between looks at a running kernel
_WAIT = 0.25  # seconds between calls of `Runtime.on_wait`


class Policy(NamedTuple):
    """Which batches go to the GPU. It counts and never times, so that a solve repeats exactly."""

    fewest_lanes: int
    price: float  # the work that must be seen before starting the GPU pays, in LPs times their entries


class _Workspaces:
    """Those of one kind, for as many threads as have been needed."""

    def __init__(self, kind: PerThread, residents: Residents) -> None:
        self._model = kind.make()  # it keeps the copies of what the workspaces share alive
        shared = functools.partial(Arguments(residents).add, lasting=True)
        self.tile = Tile(self._model, residents.driver.dialect, shared)
        self.threads = 0
        self.most: int | None = None  # that memory allows
        self.memory: Buffer | None = None
        self.addresses: Buffer | None = None


class Device:
    def __init__(
        self, start: Callable[[], Driver], policy: Policy, runtime: Runtime, sharers: int = 1
    ) -> None:
        """The driver is started when it is first needed. So many `sharers`, which are ranks, use this GPU."""
        self.lost = False  # a kernel failed midway, so nothing on the GPU can be trusted
        self._start = start
        self._policy = policy
        self._runtime = runtime
        self._sharers = sharers
        self._work = 0.0
        self._retired = False
        self._residents: Residents | None = None
        runtime.resources.callback(self.close)

    @property
    def driver(self) -> Driver:
        return self._started().driver

    def _started(self) -> Residents:
        if self._residents is None:
            with self._runtime.phase("compilation"):
                self._residents = Residents(self._start())
        return self._residents

    def charge(self, work: float) -> None:
        """Notes work that the CPU has done."""
        self._work += work

    def takes(self, lanes: int, work: float) -> bool:
        """Says whether such a batch should run here, and starts the GPU if so."""
        if self._retired or lanes < self._policy.fewest_lanes or self._work + work < self._policy.price:
            return False
        self._work = np.inf
        try:
            self._started()
        except GossipError as error:
            self.retire(error)
        return not self._retired

    def attempt(
        self, function: Any, count: int, arguments: tuple[Any, ...], routines: Sequence[Elementwise] = ()
    ) -> int | None:
        """Runs a kernel on so many lanes, and sums its results. Returns None if the CPU must do it."""
        if self._retired:
            return None
        if not count:
            return 0
        try:
            return self._launch(function, count, arguments, routines)
        except DeviceError as error:
            self.retire(error)
            return None

    def prepare(self, functions: Sequence[Any], routines: Sequence[Elementwise]) -> None:
        """Begins to compile kernels that are likely to be launched."""
        for function in functions:
            programs.started(self.driver, function, routines)

    def close(self) -> None:
        """Gives the GPU's memory back."""
        self._retired = self.lost = True
        if self._residents:
            driver = self._residents.driver
            self._residents.clear()
            self._residents = None
            with suppress(DeviceError):
                driver.trim()

    def retire(self, error: GossipError) -> None:
        """Leaves the rest of the solve to the CPU, and says so once."""
        if not self._retired and not isinstance(error, NoGpu):
            warnings.warn(f"the solve goes on without the GPU: {error}", RuntimeWarning, 2)
        self._retired = True
        if self._residents:
            self._residents.clear()

    def _launch(
        self, function: Any, count: int, arguments: tuple[Any, ...], routines: Sequence[Elementwise]
    ) -> int:
        driver, residents = self.driver, self._started()
        program = self._program(function, routines)
        length = int(np.clip(count // driver.threads, 1, _LONGEST_RUN))
        runs = -(-count // length)
        threads = min(runs, driver.threads)
        given = Arguments(residents)
        for kind, thing in zip(function.kinds[:-2], arguments, strict=True):
            if isinstance(thing, PerThread):
                workspaces = self._workspaces(thing, threads)
                threads = min(threads, workspaces.threads)
                thing = workspaces.addresses
            given.add(kind, thing)
        tally = Buffer.of(driver, np.zeros(1, np.int64))
        with self._runtime.kernel_clock:
            self.lost = True  # until all has come back
            driver.launch(
                program.handle, threads, packed([*given.words, count, length, threads, tally.address])
            )
            self._wait(residents)
        given.bring_back(program.written)
        total = int(tally.copy_to(np.empty(1, np.int64))[0])
        self.lost = False
        if any(isinstance(thing, PerThread) for thing in arguments):
            self._runtime.kernel_clock.count(runs, -(-runs // driver.threads) * driver.threads)
            self._runtime.counters.add(Work.GPU_LANE, count)
        return total

    def _program(self, function: Any, routines: Sequence[Elementwise]) -> programs.Program:
        future = programs.started(self.driver, function, routines)
        if not future.done():
            with self._runtime.phase("compilation"):
                while wait([future], _WAIT).not_done:
                    self._runtime.limits.on_wait()
                    self._runtime.limits.stop_if_expired()
        return future.result()

    def _wait(self, residents: Residents) -> None:
        """A limit makes the kernel's LPs fail at once, which only weakens their bounds."""
        runtime, shown, halted = self._runtime, self._runtime.limits.seconds, False
        while not residents.driver.is_idle():
            if runtime.limits.expired() and not halted:
                residents.driver.interject(residents.halt.address, np.ones(1, np.int8))
                halted = True
            if runtime.limits.seconds > shown + _WAIT:
                shown = runtime.limits.seconds
                runtime.limits.on_wait()
            time.sleep(_NAP)

    def _workspaces(self, kind: PerThread, wanted: int) -> _Workspaces:
        """Returns them for the threads wanted, or for as many as memory allows."""
        driver, residents = self.driver, self._started()
        own = residents.kept(kind, lambda: _Workspaces(kind, residents))
        size = 8 * own.tile.size
        if own.most is None:
            own.most = int(_MEMORY_SHARE * driver.free_bytes() / self._sharers / size) // WARP * WARP
        if own.most < _FEWEST_THREADS * wanted:
            raise DeviceError(f"the {driver.name} is full: it has memory for only {own.most} threads")
        if own.threads < min(wanted, own.most):
            own.memory = None
            own.threads = min(own.most, -(-min(2 * wanted, driver.threads) // WARP) * WARP)
            own.memory = Buffer(driver, own.threads * size)
            driver.clear(own.memory.address, own.threads * size)
            memory = Placed(own.memory, (own.threads * own.tile.size,), np.dtype(np.int64))
            self._launch(
                write_headers, own.threads, (own.tile.headers, memory, own.memory.address, own.tile.size), ()
            )
            own.addresses = Buffer.of(driver, own.tile.addresses(own.memory.address, own.threads))
        return own

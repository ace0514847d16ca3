"""One solve's use of a GPU: which batches it takes, how it runs them, and what happens if it fails."""

import functools
import math
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.compiler import Elementwise, PerThread
from gossip_jax.compiler.arguments import packed
from gossip_jax.compiler.dialects import WARP
from gossip_jax.errors import DeviceError, GossipError
from gossip_jax.kernels.gpu import program_cache
from gossip_jax.kernels.gpu.cuda import NoGpu
from gossip_jax.kernels.gpu.driver import Buffer, GpuArray, GpuDriver
from gossip_jax.kernels.gpu.transfers import Arguments, Residents
from gossip_jax.kernels.gpu.workspaces import WORD, Tile, write_headers
from gossip_jax.runtime import WAIT, Runtime, Work

_LONGEST_RUN = 8  # lanes that a thread takes in a row, for each other's bases, once all threads are busy
_MEMORY_SHARE = 0.25  # of the GPU's free memory, for one kind of workspace
_FEWEST_THREADS = 1 / 16  # share of those wanted that memory must allow, or else the CPU is quicker
_POLL = 5e-5  # seconds between looks at a running kernel: short, since most launches are
_THREADS_TO_SPARE = 3  # of the solve, at least: with fewer, compiling ahead would delay the kernel at hand


class Policy(NamedTuple):
    """Which batches go to the GPU. It counts and never times, so that a solve repeats exactly."""

    fewest_lanes: int
    price: float  # the work that must be seen before starting the GPU pays, in LPs times their entries


def _rounded_up(number: int, unit: int) -> int:
    return math.ceil(number / unit) * unit


class _WorkspacePool:
    """The workspaces of one kind, for as many threads as have been needed."""

    def __init__(self, kind: PerThread, residents: Residents) -> None:
        self._model = kind.make()  # it keeps the copies of what the workspaces share alive
        shared = functools.partial(Arguments(residents).add, lasting=True)
        self.tile = Tile(self._model, residents.driver.dialect, shared)
        self.threads = 0
        self.most: int | None = None  # that memory allows
        self.memory: Buffer | None = None
        self.addresses: Buffer | None = None


class Device:
    """A GPU as one solve sees it."""

    def __init__(
        self, start: Callable[[], GpuDriver], policy: Policy, runtime: Runtime, sharers: int = 1
    ) -> None:
        """Set up a GPU that so many `sharers`, which are ranks, use. Its driver starts when it is needed."""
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
    def driver(self) -> GpuDriver:
        return self._started().driver

    def _started(self) -> Residents:
        if self._residents is None:
            with self._runtime.phase("compilation"):
                self._residents = Residents(self._start())
        return self._residents

    def charge(self, work: float) -> None:
        """Note work that the CPU has done."""
        self._work += work

    def takes(self, lanes: int, work: float) -> bool:
        """Say whether such a batch should run here, and start the GPU if so."""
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
        """Run a kernel on so many lanes, and sum its results. Return None if the CPU must do it."""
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
        """Begin to compile kernels that are likely to be launched, unless a limit has ended the solve."""
        self._runtime.limits.stop_if_expired()
        if self._runtime.workers.threads >= _THREADS_TO_SPARE:
            for function in functions:
                program_cache.started(self.driver, function, routines)

    def close(self) -> None:
        """Give the GPU's memory back."""
        self._retired = self.lost = True
        if self._residents:
            driver = self._residents.driver
            self._residents.clear()
            self._residents = None
            with suppress(DeviceError):
                driver.trim()

    def retire(self, error: GossipError) -> None:
        """Leave the rest of the solve to the CPU, and say so once."""
        if not self._retired and not isinstance(error, NoGpu):
            warnings.warn(f"the solve goes on without the GPU: {error}", RuntimeWarning, 2)
        self._retired = True
        if self._residents:
            self._residents.clear()

    def _launch(
        self, function: Any, count: int, arguments: tuple[Any, ...], routines: Sequence[Elementwise]
    ) -> int:
        residents = self._started()
        driver = residents.driver
        program = self._program(function, routines)
        length = int(np.clip(count // driver.threads, 1, _LONGEST_RUN))
        runs = math.ceil(count / length)
        threads = min(runs, driver.threads)
        given = Arguments(residents)
        for kind, thing in zip(function.kinds[:-2], arguments, strict=True):
            if isinstance(thing, PerThread):
                workspaces = self._workspaces(thing, threads)
                threads = min(threads, workspaces.threads)
                thing = workspaces.addresses
            given.add(kind, thing)
        total = Buffer.of(driver, np.zeros(1, np.int64))
        words = packed([*given.words, count, length, threads, total.address])
        with self._runtime.kernel_clock:
            self.lost = True  # until all has come back
            driver.launch(program.handle, threads, words)
            self._wait(residents)
        given.bring_back(program.written)
        result = int(total.copy_to(np.empty(1, np.int64))[0])
        self.lost = False
        if any(isinstance(thing, PerThread) for thing in arguments):
            self._runtime.kernel_clock.count(runs, _rounded_up(runs, driver.threads))
            self._runtime.counters.add(Work.GPU_LANE, count)
        return result

    def _program(self, function: Any, routines: Sequence[Elementwise]) -> program_cache.LoadedProgram:
        future = program_cache.started(self.driver, function, routines)
        if not future.done():
            with self._runtime.phase("compilation"):
                while wait([future], WAIT).not_done:
                    self._runtime.limits.on_wait()
                    self._runtime.limits.stop_if_expired()
        return future.result()

    def _wait(self, residents: Residents) -> None:
        """Wait for the kernel. A limit makes its LPs fail at once, which only weakens their bounds."""
        limits = self._runtime.limits
        shown = limits.seconds
        halted = False
        while not residents.driver.is_idle():
            if limits.expired() and not halted:
                residents.driver.upload_at_once(residents.halt.address, np.ones(1, np.int8))
                halted = True
            if limits.seconds > shown + WAIT:
                shown = limits.seconds
                limits.on_wait()
            time.sleep(_POLL)

    def _workspaces(self, kind: PerThread, wanted: int) -> _WorkspacePool:
        """Return the workspaces for the threads wanted, or for as many as memory allows."""
        residents = self._started()
        driver = residents.driver
        pool = residents.kept(kind, lambda: _WorkspacePool(kind, residents))
        size = WORD * pool.tile.size
        if pool.most is None:
            pool.most = int(_MEMORY_SHARE * driver.free_bytes() / self._sharers / size) // WARP * WARP
        if pool.most < _FEWEST_THREADS * wanted:
            raise DeviceError(f"the {driver.name} is full: it has memory for only {pool.most} threads")
        if pool.threads < min(wanted, pool.most):
            pool.memory = None
            pool.threads = min(pool.most, _rounded_up(min(2 * wanted, driver.threads), WARP))
            pool.memory = Buffer(driver, pool.threads * size)
            driver.clear(pool.memory.address, pool.threads * size)
            memory = GpuArray(pool.memory, (pool.threads * pool.tile.size,), np.dtype(np.int64))
            arguments = pool.tile.headers, memory, pool.memory.address, pool.tile.size
            self._launch(write_headers, pool.threads, arguments, routines=())
            pool.addresses = Buffer.of(driver, pool.tile.addresses(pool.memory.address, pool.threads))
        return pool

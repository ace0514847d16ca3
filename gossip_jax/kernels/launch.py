"""The one interface through which the lane kernels of a structure are launched, on the CPU or on a GPU."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.compiler import PerThread, portable, readiness
from gossip_jax.compiler.entry_points import bound
from gossip_jax.kernels import cuts, nodes, obbt, shrinking, successive_lp
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.gpu.tables import Table
from gossip_jax.kernels.highs import lane_solver
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import Shape
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.structure import Structure
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work

T = TypeVar("T")

LARGEST = 5000  # columns up to which our simplex method beats HiGHS's
_LARGEST_ON_GPU = 1000  # columns; one thread's LP would keep all the others waiting
_CHUNK_ENTRIES = 2**19  # of one chunk's LPs: enough to hide the cost of a call, and still in cache
_SHARED_ENTRIES = 2**13  # from which two threads beat one
_MOST_LANES = 1536  # of a chunk
_BRIEF_COLUMNS = 300  # up to which even a cold start takes about a millisecond
# Nearly every solve launches these, so they are compiled ahead of their use.
_USUAL = (
    shrinking.propagate_members,
    obbt.tighten_each,
    nodes.bound_each,
    cuts.cut_each,
    successive_lp.descend_each,
)


def start_compiling(runtime: Runtime) -> None:
    """Compiles the lane kernels for the CPU in the background, while the solve is being set up."""
    readiness.start_compiling([function.__module__ for function in _USUAL], runtime)


class Kernels:
    """A lane kernel gets a `Lane`, the caller's arguments and a run of lanes, and counts its LPs."""

    def __init__(self, structure: Structure, backend: Backend, small: bool = False) -> None:
        """If the work is `small`, it is not worth a GPU."""
        self.structure = structure
        self.runtime = runtime = backend.runtime
        self._shape = Shape(structure)
        self._only_highs = backend.only_highs or structure.columns > LARGEST
        highs = functools.partial(lane_solver.callback, structure.relaxed, runtime, not self._only_highs)
        self._cpu_lane = PerThread(
            functools.partial(Lane, self._shape, runtime.limits.halt, highs, self._only_highs)
        )
        self._gpu_lane = PerThread(functools.partial(Lane, self._shape, runtime.limits.halt))
        suits_gpu = not (small or self._only_highs) and structure.columns <= _LARGEST_ON_GPU
        self._gpu: Any = backend.gpu if suits_gpu else None
        self._chunk = int(np.clip(_CHUNK_ENTRIES // structure.relaxed.entries, 1, _MOST_LANES))

    def launch(self, function: Any, count: int, *arguments: Any, lps: int = 1, final: bool = False) -> None:
        """Runs a lane kernel on so many lanes, each of which is likely to solve so many `lps`.

        A lane may report that its LP needed HiGHS and could not have it, unless the launch is `final`.
        Only the solve's own thread may call this.
        """
        if not count:
            return
        programs = None if final else self._on_gpu(function, count, arguments, lps)
        if programs is None:
            programs = self._on_cpu(function, count, arguments, lps)
        self.runtime.counters.add(Work.LP, programs)

    def run(self, function: Any, count: int, *arguments: Any) -> None:
        """Does a final launch on the calling thread, which may be a worker."""
        self.runtime.counters.add(Work.LP, self._call(function, arguments)(0, count))

    def arrange(self, function: Any, count: int, *arguments: Any, step: int) -> None:
        """Runs a portable kernel that takes no `Lane`, wherever a `step` of so many nodes is launched."""
        if not self.is_wide(step) or self._gpu.attempt(function, count, arguments) is None:
            portable.run_rows(function, count * self.structure.columns, count, *arguments)

    def table(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """Returns room for a table that stays wherever kernels last used it."""
        return Table(self._gpu, shape, dtype) if self._gpu else np.empty(shape, dtype)

    def is_wide(self, count: int, lps: int = 1) -> bool:
        """Says whether so many lanes would run side by side, so that more of them cost next to nothing."""
        return self._gpu is not None and self._gpu.takes(count, count * lps * self.structure.relaxed.entries)

    def is_brief(self, lps: int) -> bool:
        """Says whether so many LPs, even from cold starts, take a core well under a second."""
        if self._only_highs or self.structure.columns > _BRIEF_COLUMNS:
            return False
        return lps * self.structure.relaxed.entries <= _CHUNK_ENTRIES

    def map(self, function: Callable[[np.ndarray], T], count: int, lps: int = 1) -> T:
        """Joins `function(index)` over chunks of `range(count)`, on the workers. Results have lanes first."""
        return joined(self._in_chunks(lambda first, last: function(np.arange(first, last)), count, lps))

    def _in_chunks(self, function: Callable[[int, int], T], count: int, lps: int) -> list[T]:
        """The chunks come in equal pairs, and are the same for any number of threads."""
        lps = max(lps, 1)
        pairs = -(-count // (2 * self._chunk))
        is_small = count * lps * self.structure.relaxed.entries < _SHARED_ENTRIES
        size = max(count, 1) if is_small else -(-count // (2 * pairs))
        starts = range(0, max(count, 1), size)
        return self.runtime.workers.map(
            lambda first: function(first, min(first + size, count)), starts, self.is_brief(size * lps)
        )

    def _on_gpu(self, function: Any, count: int, arguments: tuple[Any, ...], lps: int) -> int | None:
        if not self.is_wide(count, lps):
            return None
        self.runtime.limits.stop_if_expired()
        if (
            self.runtime.workers.threads > 2
        ):  # with fewer, kernels that may never be needed would delay this one
            self._gpu.prepare([function, *_USUAL], self._shape.routines)
        return self._gpu.attempt(function, count, (self._gpu_lane, *arguments), self._shape.routines)

    def _on_cpu(self, function: Any, count: int, arguments: tuple[Any, ...], lps: int) -> int:
        self._load(function)
        call_of = functools.cache(lambda thread: self._call(function, arguments))
        programs = sum(self._in_chunks(lambda *run: call_of(threading.get_ident())(*run), count, lps))
        if self._gpu:
            self._gpu.charge(programs * self.structure.relaxed.entries)
        return programs

    def _load(self, function: Any) -> None:
        readiness.load(self.runtime, [function.__module__], self._shape.routines, stop=True)

    def _call(self, function: Any, arguments: tuple[Any, ...]) -> Callable[[int, int], int]:
        """Prepares the kernel for runs of lanes on the calling thread."""
        self._load(function)
        machine_code = bound(function, self._cpu_lane, *arguments)

        def call(first: int, last: int) -> int:
            self.runtime.kernel_clock.count(last - first, last - first)
            with self.runtime.kernel_clock:
                return machine_code(first, last)

        return call

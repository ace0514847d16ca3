"""The one interface through which the lane kernels of a structure are launched, on the CPU or on a GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gossip_jax.compiler import PerThread, portable, readiness
from gossip_jax.kernels import cuts, nodes, obbt, shrinking, successive_lp
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.cpu import CpuLauncher
from gossip_jax.kernels.gpu.moving_table import MovingTable
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.shape import Shape
from gossip_jax.lifted import Structure, joined
from gossip_jax.runtime import Runtime, Work

T = TypeVar("T")

LARGEST = 5000  # columns up to which our simplex method beats HiGHS's
_LARGEST_ON_GPU = 1000  # columns; one thread's LP would keep all the others waiting
_LAUNCH = 200_000  # nanoseconds of effort in the Python around a launch
_GPU_ENTRY = 1  # likewise for each entry of an LP on a GPU; an estimate
# Nearly every solve launches these, so they are compiled ahead of their use.
_USUAL = (
    shrinking.propagate_members,
    obbt.tighten_each,
    nodes.bound_each,
    cuts.cut_each,
    successive_lp.descend_each,
)


def start_compiling(runtime: Runtime) -> None:
    """Compile the lane kernels for the CPU in the background, while the solve is being set up."""
    if runtime.workers.threads > 1:
        readiness.start_compiling([function.__module__ for function in _USUAL], runtime)


class Kernels:
    """Chooses the device for each launch. A kernel gets a `Lane`, the given arguments and a run of lanes."""

    def __init__(self, structure: Structure, backend: Backend, small: bool = False) -> None:
        """Set up a structure's launches. If their work is `small`, it is not worth a GPU."""
        shape = Shape(structure)
        only_highs = backend.only_highs or structure.columns > LARGEST
        suits_gpu = not (small or only_highs) and structure.columns <= _LARGEST_ON_GPU
        self.structure = structure
        self.backend = backend
        self.runtime = backend.runtime
        self._cpu = CpuLauncher(shape, structure.relaxed, self.runtime, only_highs)
        self._gpu = backend.gpu if suits_gpu else None
        self._gpu_lane = PerThread(partial(Lane, shape, self.runtime.limits.halt))
        self._routines = shape.routines

    def launch(self, function: Any, count: int, *arguments: Any, lps: int = 1, final: bool = False) -> None:
        """Run a lane kernel on so many lanes, each of which is likely to solve so many `lps`.

        A lane may report that its LP needed HiGHS and could not have it, unless the launch is `final`.
        Only the solve's own thread may call this.
        """
        if not count:
            return
        solved = None
        if self._gpu and not final and self.is_wide(count, lps):
            self._gpu.prepare([function, *_USUAL], self._routines)
            solved = self._gpu.attempt(function, count, (self._gpu_lane, *arguments), self._routines)
        if solved is not None:
            self.runtime.counters.charge(_GPU_ENTRY * solved * self.structure.relaxed.entries)
        else:
            solved = self._cpu.launch(function, count, arguments, lps)
            if self._gpu:
                self._gpu.charge(solved * self.structure.relaxed.entries)
        self.runtime.counters.add(Work.LP, solved)
        self.runtime.counters.charge(_LAUNCH)

    def run(self, function: Any, count: int, *arguments: Any) -> None:
        """Do a final launch on the calling thread, which may be a worker."""
        self.runtime.counters.add(Work.LP, self._cpu.prepared(function, arguments)(0, count))

    def arrange(self, function: Any, count: int, *arguments: Any, step: int) -> None:
        """Run a portable kernel that takes no `Lane`, wherever a `step` of so many nodes is launched."""
        if not (self._gpu and self.is_wide(step)) or self._gpu.attempt(function, count, arguments) is None:
            portable.run_rows(function, count * self.structure.columns, count, *arguments)

    def table(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        """Return an empty array or, if there is a GPU, a stand-in that stays where kernels last used it."""
        return MovingTable(self._gpu, shape, dtype) if self._gpu else np.empty(shape, dtype)

    def is_wide(self, count: int, lps: int = 1) -> bool:
        """Say whether so many lanes would run side by side, so that more of them cost next to nothing."""
        return self._gpu is not None and self._gpu.takes(count, count * lps * self.structure.relaxed.entries)

    def is_brief(self, lps: int) -> bool:
        """Say whether so many LPs, even from cold starts, take a core well under a second."""
        return self._cpu.is_brief(lps)

    def map(self, function: Callable[[np.ndarray], T], count: int, lps: int = 1) -> T:
        """Join `function(index)` over chunks of `range(count)`, on the workers. Results have lanes first."""
        return joined(self._cpu.in_chunks(lambda first, last: function(np.arange(first, last)), count, lps))

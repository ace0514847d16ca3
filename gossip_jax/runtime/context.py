"""The limits, workers, counters and timers of one solve, for code that needs several of them."""

from contextlib import ExitStack
from contextvars import ContextVar
from functools import partial
from typing import Self

from gossip_jax.runtime.counters import Counters
from gossip_jax.runtime.devices import cores
from gossip_jax.runtime.limits import Limits
from gossip_jax.runtime.records import Stats, StepStats
from gossip_jax.runtime.timers import KernelClock, Phases
from gossip_jax.runtime.workers import Workers

_MOST_THREADS = 16  # by default; the Python between launches keeps more from paying
_NODE_PRICE = 0.3  # of the work on a node besides its LP, in LPs

# Only for what a model's own code reaches, and so cannot be handed a runtime: see `compiler/portable.py`.
current_runtime: ContextVar["Runtime | None"] = ContextVar("runtime", default=None)


class Runtime:
    """Use it as a context, which ends its threads and releases whatever has joined `resources`."""

    def __init__(self, limits: Limits | None = None, threads: int | None = None) -> None:
        self.limits = limits or Limits()
        self.comm = self.limits.comm
        threads = threads or max(1, min(cores() // self.comm.size, _MOST_THREADS))
        self.workers = Workers(threads, self.limits, partial(current_runtime.set, self))
        self.counters = Counters()
        self.phase = Phases()
        self.kernel_clock = KernelClock()
        self.resources = ExitStack()

    def __enter__(self) -> Self:
        self.resources.callback(current_runtime.reset, current_runtime.set(self))
        return self

    def __exit__(self, *exception: object) -> None:
        self.workers.close()
        self.resources.close()

    def work(self, collective: bool = True) -> float:
        """Return the work so far, in LPs: of all ranks together, or of this one."""
        own = self.counters.total()
        return float(self.comm.sum(own) if collective else own) + _NODE_PRICE * self.limits.nodes

    def stats(self, steps: dict[str, StepStats]) -> Stats:
        phase_seconds = self.phase.seconds()
        return Stats(
            seconds=self.limits.seconds,
            nodes=int(self.limits.nodes),
            phase_seconds=phase_seconds,
            counts=self.counters.by_label(),
            steps=steps,
            kernel_seconds=self.kernel_clock.seconds,
            compile_seconds=phase_seconds.get("compilation", 0.0),
            lane_fill=self.kernel_clock.lane_fill,
        )

"""Waiting for the compiler on a solve's clock."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial

from gossip_jax.compiler import entry_points, machine
from gossip_jax.compiler.routines import Elementwise
from gossip_jax.runtime.context import Runtime


def start_compiling(modules: Sequence[str], runtime: Runtime) -> None:
    """Compiles modules, and those that they need, on a thread of its own if the solve may use two.

    An error comes again where the kernel is needed.
    """

    def work() -> None:
        with suppress(Exception):
            waiting = list(reversed(modules))
            while waiting and not runtime.limits.expired():
                waiting += entry_points.prepare(waiting.pop())

    if runtime.workers.threads > 1 and not all(map(machine.is_loaded, modules)):
        threading.Thread(target=work, name="gossip-jax compiler").start()


def load(
    runtime: Runtime | None, modules: Sequence[str], routines: Sequence[Elementwise] = (), stop: bool = False
) -> None:
    """Makes modules and routines ready to run. With `stop`, a limit ends the solve between two of them."""
    missing = [routine.load for routine in routines if not machine.is_loaded(routine.name)]
    missing += [partial(entry_points.load, module) for module in modules if not machine.is_loaded(module)]
    if not missing:
        return
    with runtime.phase("compilation") if runtime else nullcontext():
        for load_one in missing:
            if runtime and stop:
                runtime.limits.stop_if_expired()
            load_one()

"""Waiting for the compiler on a solve's clock."""

import threading
from collections.abc import Hashable, Sequence
from contextlib import nullcontext, suppress
from functools import partial

from gossip_jax.compiler import entry_points, machine
from gossip_jax.compiler.entry_points import unit_of
from gossip_jax.compiler.routines import Elementwise
from gossip_jax.runtime import Runtime


def start_compiling(first: Sequence[str], runtime: Runtime) -> None:
    """Compile some modules on a new thread, and then any other that is imported, while the solve lasts."""
    waiting: list[Hashable] = [
        module for module in [*entry_points.modules(), *first[::-1]] if not machine.has_code(module)
    ]
    ended = threading.Event()

    def work() -> None:
        with suppress(Exception):  # an error comes again where the kernel is needed
            while waiting and not (runtime.limits.expired() or ended.is_set()):
                waiting.extend(machine.prepare(waiting.pop(), unit_of))

    if waiting:
        runtime.resources.callback(ended.set)
        threading.Thread(target=work, name="gossip-jax compiler").start()


def load(
    runtime: Runtime | None, modules: Sequence[str], routines: Sequence[Elementwise] = (), stop: bool = False
) -> None:
    """Make modules and routines ready to run. With `stop`, a limit ends the solve between two of them."""
    missing = [routine.load for routine in routines if not machine.is_loaded(routine.name)]
    missing += [partial(machine.load, module, unit_of) for module in modules if not machine.is_loaded(module)]
    if not missing:
        return
    with runtime.phase("compilation") if runtime else nullcontext():
        for load_one in missing:
            if runtime and stop:
                runtime.limits.stop_if_expired()
            load_one()

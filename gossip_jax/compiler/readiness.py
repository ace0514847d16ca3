"""Waiting for the compiler on a solve's clock."""

import threading
from collections.abc import Hashable, Sequence
from contextlib import nullcontext, suppress
from functools import partial

from gossip_jax.compiler import machine
from gossip_jax.compiler.entry_points import unit_of
from gossip_jax.compiler.routines import Elementwise
from gossip_jax.runtime import Limits, Runtime


def start_compiling(modules: Sequence[str], limits: Limits) -> None:
    """Compile modules, and those that they need, on a new thread."""

    def work() -> None:
        with suppress(Exception):  # an error comes again where the kernel is needed
            waiting: list[Hashable] = list(reversed(modules))
            while waiting and not limits.expired():
                waiting += machine.prepare(waiting.pop(), unit_of)

    if not all(map(machine.is_loaded, modules)):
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

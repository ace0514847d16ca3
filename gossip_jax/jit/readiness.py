"""Waiting for the compiler on a solve's clock."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial

from gossip_jax.jit import kernel, machine
from gossip_jax.jit.routines import Elementwise
from gossip_jax.runtime.budget import Budget


def start_compiling(modules: Sequence[str], budget: Budget) -> None:
    """Compiles modules, and those that they need, on a thread of its own if the solve may use two.

    An error comes again where the kernel is needed.
    """

    def work() -> None:
        with suppress(Exception):
            waiting = list(reversed(modules))
            while waiting and not budget.expired():
                waiting += kernel.prepare(waiting.pop())

    if budget.threads > 1 and not all(map(machine.is_loaded, modules)):
        threading.Thread(target=work, name="gossip-jax compiler").start()


def load(
    budget: Budget | None, modules: Sequence[str], routines: Sequence[Elementwise] = (), stop: bool = False
) -> None:
    """Makes modules and routines ready to run. With `stop`, a limit ends the solve between two of them."""
    missing = [routine.load for routine in routines if not machine.is_loaded(routine.name)]
    missing += [partial(kernel.load, module) for module in modules if not machine.is_loaded(module)]
    if not missing:
        return
    with budget.compiling() if budget else nullcontext():
        for load_one in missing:
            if budget and stop:
                budget.stop_if_expired()
            load_one()

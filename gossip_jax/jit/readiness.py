"""Waiting for the compiler on a solve's clock, and going on without it if it fails."""

import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from weakref import WeakSet

from gossip_jax.jit import kernel, machine
from gossip_jax.runtime.budget import Budget

_failed: WeakSet[Budget] = WeakSet()


def start_compiling(modules: Sequence[str], budget: Budget | None) -> None:
    """On a thread of its own, if the solve may use two. Any error comes again where the kernel is needed."""

    def work(budget: Budget) -> None:
        with suppress(Exception):
            for module in modules:
                if not budget.expired():
                    kernel.prepare(module, aside=True)

    if budget and budget.threads > 1 and not all(map(machine.is_loaded, modules)):
        threading.Thread(target=work, args=[budget], name="gossip-jax compiler").start()


def compiled(
    budget: Budget | None, modules: Sequence[str], first: Callable[[], object] = lambda: None
) -> bool:
    """Whether `first` ran and the modules were loaded. After one failure, a solve does not try again."""
    if budget in _failed:
        return False
    try:
        with budget.compiling() if budget else nullcontext():
            start_compiling(modules, budget)
            first()
            for step in kernel.prepare, kernel.load:
                for module in modules:
                    step(module)
    except (ImportError, OSError, RuntimeError) as error:
        if budget:
            _failed.add(budget)
        reason = f"compilation failed with {type(error).__name__}: {error}"
        warnings.warn(f"the solve goes on more slowly, without compiled kernels: {reason}", RuntimeWarning, 2)
        return False
    return True

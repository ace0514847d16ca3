"""Waiting for the compiler on a solve's clock, and going on without it if it fails."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from weakref import WeakSet

from gossip_jax.runtime.budget import Budget

_failed: WeakSet[Budget] = WeakSet()


def compiled(budget: Budget | None, load: Callable[[], object]) -> bool:
    """Whether `load` succeeded. After one failure, a solve does not try again."""
    if budget in _failed:
        return False
    try:
        with budget.compiling() if budget else nullcontext():
            load()
    except (ImportError, OSError, RuntimeError) as error:
        if budget:
            _failed.add(budget)
        reason = f"compilation failed with {type(error).__name__}: {error}"
        warnings.warn(f"the solve goes on more slowly, without compiled kernels: {reason}", RuntimeWarning, 2)
        return False
    return True

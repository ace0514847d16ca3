"""What every use of HiGHS shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy

from gossip_jax.runtime import current_runtime
from gossip_jax.runtime.detached import Detached

LARGE_LP = 50_000  # entries, from which HiGHS may go a good part of a second without asking whether to stop
LARGE_MIP = 5_000  # likewise: it does not ask during its root LP and its heuristics
# The effort of a run, in nanoseconds, as fitted to the times of small and large programs.
_RUN = 300_000
_RUN_ENTRY = 200
_ITERATION = 10_000
_ITERATION_ENTRY = 2


def new_highs() -> Any:  # highspy's type stubs lack several methods
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


@contextmanager
def own_scheduler() -> Iterator[None]:
    """Reset HiGHS's scheduler, which refuses to run with another thread count than it last had."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def detached_if(is_large: bool) -> Detached | None:
    """Return a thread for one run that might outlast the current solve's limit, or None for a small one."""
    runtime = current_runtime.get()
    return Detached(runtime.limits.expired) if is_large and runtime else None


def run(highs: highspy.Highs, detached: Detached | None) -> None:
    """Solve the model. If this raises `Abandoned`, the object is still at work and must be left alone."""

    def on_its_thread() -> None:
        with own_scheduler():
            highs.run()

    if detached:
        detached.run(on_its_thread)
    else:
        highs.run()
    runtime = current_runtime.get()
    if runtime:
        entries = highs.getNumNz()
        iteration = _ITERATION + _ITERATION_ENTRY * entries
        runtime.counters.charge(
            _RUN + _RUN_ENTRY * entries + iteration * highs.getInfo().simplex_iteration_count
        )

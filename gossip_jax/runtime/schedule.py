"""The optional steps of a solve, and the one rule that says when a step is worth running again.

A step that paid may run again at once. One that failed waits until its failures have cost no more than its
`share` of all the work done since it last paid. Work is counted, never timed, so solves are repeatable.
"""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.records import StepStats

_SPACING = 3  # a tree's turns thin out by this factor


@dataclass(frozen=True)
class Step:
    """Something that only speeds a solve up. Its fields are its constants."""

    name: ClassVar[str]  # for the option `off`, and in the statistics
    collective: ClassVar[bool] = False  # all MPI ranks run it together

    share: float = 0.2  # of the work, that its failures may take
    grace: int = 1  # failures in a row that do not make it wait


S = TypeVar("S", bound=Step)


@dataclass
class _Account:
    calls: int = 0
    seconds: float = 0.0
    successes: int = 0
    failures: int = 0  # since it last paid
    wasted: float = 0.0  # the work of those
    paid_at: float = 0.0  # the solve's work when it last paid


class Schedule:
    def __init__(self, steps: Iterable[Step], runtime: Runtime) -> None:
        self._steps, self._runtime, self._lock = tuple(steps), runtime, threading.Lock()
        self._by_kind: dict[type, list[Any]] = {}
        self._accounts = {step.name: _Account() for step in self._steps}

    def of(self, kind: type[S]) -> list[S]:
        """The steps of one protocol that are on, in the preset's order."""
        if kind not in self._by_kind:
            self._by_kind[kind] = [step for step in self._steps if isinstance(step, kind)]
        return self._by_kind[kind]

    def find(self, kind: type[S]) -> S | None:
        return next(iter(self.of(kind)), None)

    def work(self, collective: bool = True) -> float:
        """So far, in LPs: of all ranks, or of this one."""
        return self._runtime.work(collective)

    def due(self, step: Step) -> bool:
        account = self._accounts[step.name]
        if account.failures <= step.grace:
            return True
        return account.wasted <= step.share * (self.work(step.collective) - account.paid_at)

    def run(self, step: Step, action: Callable[..., Any], *arguments: Any) -> bool:
        """Call `action`, which returns whether the step paid, and charge it to the step."""
        start, before, paid = time.perf_counter(), self.work(step.collective), False
        try:
            paid = bool(action(*arguments))
        finally:
            self.count(step, paid, time.perf_counter() - start)
        account, now = self._accounts[step.name], self.work(step.collective)
        if paid:
            account.failures, account.wasted, account.paid_at = 0, 0.0, now
        else:
            account.failures, account.wasted = account.failures + 1, account.wasted + now - before
        return paid

    def count(self, step: Step, paid: bool, seconds: float = 0.0) -> None:
        """Record a call of a step that never waits. Safe on any thread, and never collective."""
        with self._lock:
            account = self._accounts[step.name]
            account.calls += 1
            account.seconds += seconds
            account.successes += bool(paid)

    def stats(self, name: str) -> StepStats:
        account = self._accounts.get(name, _Account())
        return StepStats(account.calls, account.seconds, account.successes)


def is_due(spent: np.ndarray, last: np.ndarray, first: float) -> np.ndarray:
    """The rule for a step on single trees, whose work is their nodes: now, and at each one's `last` turn."""
    return spent >= np.maximum(first, _SPACING * last)


def whose_turn(spent: np.ndarray, last: np.ndarray, first: float, quorum: float) -> np.ndarray:
    """A mask of the trees that are due. They wait until there is a `quorum`, or until one is overdue."""
    due = is_due(spent, last, first)
    overdue = np.any(spent >= 2 * np.maximum(first, _SPACING * np.maximum(last, 10)))
    return due & (overdue or np.count_nonzero(due) >= quorum)

"""Which steps run, when, and what each has cost and gained.

A step that paid may run again at once. One that failed waits until its failures have cost no more than its
`share` of all the work done since it last paid.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.records import StepStats
from gossip_jax.runtime.steps import Paid, Site, Step

_SPACING = 3  # a tree's turns thin out by this factor, so that they take a fixed share of its work
_OVERDUE = 2  # times its usual wait, after which a tree no longer waits for others
_SHORT_WAIT = 10  # nodes; a tree with less behind it counts as having this many, so it is not overdue at once


@dataclass
class Backoff:
    """The failures of some optional work since it last paid. Amounts of work are in LPs."""

    failures: int = 0
    wasted: float = 0.0
    paid_at: float = 0.0

    def is_due(self, share: float, grace: int, work: Callable[[], float]) -> bool:
        if self.failures <= grace or share == np.inf:
            return True
        return self.wasted <= share * (work() - self.paid_at)

    def record(self, paid: bool, before: float, after: float) -> None:
        """Note a run, from the solve's work before it and after it."""
        if paid:
            self.failures = 0
            self.wasted = 0.0
            self.paid_at = after
        else:
            self.failures += 1
            self.wasted += after - before


@dataclass
class _Start:
    seconds: float
    work: float


class Schedule:
    """Runs the steps that are on, in their preset's order. Only the solve's own thread may use it."""

    def __init__(self, steps: Iterable[Step], runtime: Runtime) -> None:
        self._runtime = runtime
        self._steps: dict[type[Site], list[Step]] = defaultdict(list)
        self._running: list[_Start] = []  # of each step that is, with the innermost last
        self._backoffs: dict[str, Backoff] = defaultdict(Backoff)
        self.stats: dict[str, StepStats] = defaultdict(lambda: StepStats(0, 0.0, 0))
        for step in steps:
            for site in step.sites:
                self._steps[site].append(step)

    def run(self, site: Site, repeat: bool = False) -> bool:
        """Run each step that is due at the site and applies there, and say whether any paid.

        With `repeat`, each runs again for as long as it pays.
        """
        paid = False
        for step in self._steps[type(site)]:
            while self._wants(step, site) and self._run(step, site):
                paid = True
                if not repeat:
                    break
        return paid

    def is_wanted(self, site: Site) -> bool:
        """Say whether any step would run at the site, which may take work to prepare."""
        return any(self._wants(step, site) for step in self._steps[type(site)])

    def _wants(self, step: Step, site: Site) -> bool:
        if not site.is_open:
            return False
        work = partial(self._runtime.work, site.collective)
        due = site.is_urgent or self._backoffs[step.name].is_due(step.share, step.grace, work)
        return due and step.applies(site)

    def _run(self, step: Step, site: Site) -> bool:
        runtime = self._runtime
        start = _Start(time.perf_counter(), runtime.work(site.collective))
        running = self._running
        running.append(start)
        paid = False
        try:
            with runtime.phase(step.phase):
                paid = _deliver(step.run(site), site)
        finally:
            running.pop()
            self._running = running  # a search inside the step may have ended while paused
            calls, seconds, successes = self.stats[step.name]
            seconds += time.perf_counter() - start.seconds
            self.stats[step.name] = StepStats(calls + 1, seconds, successes + int(paid))
        self._backoffs[step.name].record(paid, start.work, runtime.work(site.collective))
        return paid

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Charge the steps that are running with nothing that happens inside. All ranks do this together."""
        running = self._running
        self._running = []
        pause = _Start(time.perf_counter(), self._runtime.work())
        yield
        self._running = running
        work = self._runtime.work() - pause.work
        for start in running:
            start.seconds += time.perf_counter() - pause.seconds
            start.work += work


def _deliver(findings: Iterator[object], site: Site) -> bool:
    """Hand a step's findings to the site one by one, and say whether the step paid."""
    gained = False
    verdict = None
    for finding in findings:
        if isinstance(finding, Paid):
            verdict = finding
        elif site.accept(finding):
            gained = True
    return gained if verdict is None else bool(verdict.paid)


def is_due(spent: np.ndarray, last: np.ndarray, first: float) -> np.ndarray:
    """Mark the trees that are due for a turn, from their nodes now and at their `last` turn."""
    return spent >= np.maximum(first, _SPACING * last)


def whose_turn(spent: np.ndarray, last: np.ndarray, first: float, quorum: float) -> np.ndarray:
    """Mark the trees that are due, once there is a `quorum` of them or one is overdue."""
    due = is_due(spent, last, first)
    overdue = np.any(spent >= _OVERDUE * np.maximum(first, _SPACING * np.maximum(last, _SHORT_WAIT)))
    return due & (overdue or np.count_nonzero(due) >= quorum)

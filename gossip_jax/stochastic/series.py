"""Many solves that answer one question, under one time limit and with one display."""

import math
from contextlib import ExitStack
from typing import Any, Self

from gossip_jax.errors import OptionError
from gossip_jax.model import Problem
from gossip_jax.reporting.display import News, display
from gossip_jax.result import Result, Status
from gossip_jax.runtime import Communicator, Limits, Progress
from gossip_jax.runtime.interrupts import stopping_on_signals
from gossip_jax.runtime.options import checked_options
from gossip_jax.solving import solve


class Series:
    """Use it as a context, in which Ctrl-C ends the series as its time limit does."""

    def __init__(self, title: str, options: dict[str, Any], shares_time: bool = True) -> None:
        """Take the options of `solve`. Their time limit is for all solves together, or else for each."""
        for name in "start", "checkpoint":
            if options.get(name) is not None:
                raise OptionError(f"{name} suits only one model, and here many are solved")
        settings = self.settings = checked_options({"method": "auto"} | options)
        self._comm = Communicator(settings.comm)
        self._title = title
        self._options = options
        self._verbose = settings.verbose if self._comm.rank == 0 else False
        self._limits = Limits(settings.time_limit if shares_time else None)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(stopping_on_signals(self._limits))
        self._show = self._stack.enter_context(display(self._verbose, self._title))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def stop_message(self) -> str | None:
        """Say why no further solve should begin, if so."""
        if self._comm.any(self._limits.interrupted):
            return "The search was interrupted."
        return "The time limit was reached." if self._comm.any(self._limits.expired()) else None

    def show(self, news: str) -> None:
        self._show(News(self._limits.seconds, news))

    def solve(self, problem: Problem, **options: Any) -> Result:
        seconds = self._limits.seconds_left
        own: dict[str, Any] = {"verbose": False, "callback": self.watch}
        if seconds < math.inf:
            own["time_limit"] = seconds
        result = solve(problem, **self._options | own | options)
        if result.status == Status.interrupted:
            self.interrupt()
        return result

    def watch(self, progress: Progress) -> bool:
        """Pass a solve's progress to the user's callback, and say whether to stop."""
        if self.settings.callback and self.settings.callback(progress):
            self.interrupt()
        return self._limits.interrupted

    def interrupt(self) -> None:
        self._limits.interrupted = True

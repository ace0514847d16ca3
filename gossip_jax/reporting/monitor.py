"""The bounds of a solve, as its user sees them: in progress reports, and then in its findings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gossip_jax.methods.presets import STEP_NAMES
from gossip_jax.methods.state import GlobalBounds
from gossip_jax.model import Model, Problem
from gossip_jax.model.points import F
from gossip_jax.model.problem import are_numbers
from gossip_jax.reporting.display import Show
from gossip_jax.runtime import Findings, Options, Progress, Runtime, Schedule, Status, at_pauses


class Monitor:
    """It needs nothing of the reformulation, so a solve has a result to give from its first moment."""

    def __init__(
        self, model: Model | Problem, options: Options, runtime: Runtime, schedule: Schedule
    ) -> None:
        self._model = model
        self._options = options
        self._runtime = runtime
        self._schedule = schedule
        self._maximize = model._maximize if isinstance(model, Model) else model.maximize
        self.bounds = GlobalBounds(options, runtime, self._maximize)
        self.verbose = options.verbose if runtime.comm.rank == 0 else False

    def report_to(self, show: Show) -> None:
        """Send the progress to a display, and to the user's callback."""
        callback = self._options.callback
        self.bounds.watchers = [show] if callback is None else [show, partial(_undisturbed, callback)]
        self._runtime.limits.on_wait = self.bounds.show

    def findings(self, status: Status, message: str) -> Findings:
        """Publish the last progress, and return the findings without their point."""
        self.bounds.publish(final=True)
        steps = {name: self._schedule.stats[name] for name in STEP_NAMES}
        history, stats = self._runtime.comm.leader((tuple(self.bounds.history), self._runtime.stats(steps)))
        return Findings(
            name=self._model.name,
            maximize=self._maximize,
            status=status,
            message=message,
            method=self._options.method,
            objective=history[-1].objective,
            bound=history[-1].bound,
            first_stage={},
            recourse={},
            scenario_objectives=None,
            probabilities=self._model.probabilities,
            history=history,
            stats=stats,
            rel_gap=self._options.rel_gap,
        )


def with_data(result: F, model: Model | Problem) -> F:
    """Add the names of the model's scenarios, unless they are only numbers, and its parameters."""
    names = (
        None if isinstance(model, Model) or are_numbers(model.scenario_names) else tuple(model.scenario_names)
    )
    return replace(result, scenario_names=names, parameters=dict(model.parameters))


def _undisturbed(callback: Callable[[Progress], object], progress: Progress) -> object:
    """Call the user's code. It may build models of its own, which this solve's limits must not cut short."""
    with at_pauses(None):
        return callback(progress)

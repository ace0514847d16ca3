"""`solve`: options in, a `Result` out, however the search ends."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gossip_jax.checkpoints.envelope import fingerprint
from gossip_jax.errors import DeviceError, ModelError, OptionError, StorageError, require
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.gpu.choice import device_for
from gossip_jax.kernels.highs.instances import own_scheduler
from gossip_jax.kernels.launch import start_compiling
from gossip_jax.methods.auto import check_method
from gossip_jax.methods.averse.best_recourse import with_best_recourse
from gossip_jax.methods.averse.site import Averse
from gossip_jax.methods.checkpoint import Checkpoint
from gossip_jax.methods.diagnosis.failures import scenario_by_scenario
from gossip_jax.methods.diagnosis.infeasibility import why_infeasible
from gossip_jax.methods.diagnosis.rays import check_unbounded, watch_for_a_ray
from gossip_jax.methods.driver import Driver
from gossip_jax.methods.linking.search import LinkedSearch
from gossip_jax.methods.memory import check_declared, check_size
from gossip_jax.methods.presets import chosen_steps
from gossip_jax.methods.primal.given import Known, Start, better_of, start_of, take_up
from gossip_jax.methods.state import GlobalBounds, Scenarios, Solution
from gossip_jax.methods.sweeps.trail import Resolving, Trail, leave_trail, trail_to
from gossip_jax.model import Model, Problem, Source, as_problem
from gossip_jax.model.points import with_point
from gossip_jax.presolve.blocks.split import ScenarioSplit
from gossip_jax.presolve.digits import Digits
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.presolve.sites import OneScenario, Reformulated, Scaled
from gossip_jax.reporting.display import display, display_on_demand
from gossip_jax.reporting.monitor import Monitor, with_data
from gossip_jax.result import Result
from gossip_jax.runtime import Communicator, Findings, Limits, Runtime, Schedule, Status, Stopped
from gossip_jax.runtime.blas import serial_blas
from gossip_jax.runtime.interrupts import heeding_limits, interruptible, stopping_on_signals
from gossip_jax.runtime.options import Method, Options, checked_options
from gossip_jax.runtime.records import relative_gap

Search = Driver | LinkedSearch

_MESSAGES = {
    Status.unbounded: "The objective is unbounded: it improves for ever along a ray from the point returned.",
    Status.time_limit: "The time limit was reached.",
    Status.node_limit: "The node limit was reached.",
    Status.interrupted: "The solve was interrupted.",
    Status.stalled: "The search can be refined no further; the gap is as reported.",
}
_NO_DIAGNOSIS = "The model is infeasible; the solve was stopped before it found out why."


def solve(
    model: Model | Problem,
    method: Method = "auto",
    rel_gap: float = 1e-3,
    abs_gap: float = 1e-9,
    time_limit: float | None = None,
    verbose: bool | None = None,
    **options: Any,
) -> Result:
    """Solve a two-stage problem to proven global optimality, or until a limit.

    The status is `optimal` when the returned point has passed the checker and its objective is within
    `rel_gap` or `abs_gap` of the proven bound. `verbose=None` shows progress on a terminal or in a notebook.
    The other options are described in docs/options.md; an unknown one raises `OptionError`.
    """
    named = dict(method=method, rel_gap=rel_gap, abs_gap=abs_gap, time_limit=time_limit, verbose=verbose)
    settings = checked_options(named | options)
    with running(settings) as (backend, schedule):
        attempt = _Solve(settings, backend, schedule)
        try:
            result = attempt.run(model)
        except DeviceError as error:  # the GPU took some nodes with it, so the CPU starts again
            assert backend.gpu is not None
            backend.gpu.retire(error)
            result = attempt.run(model)
        with backend.runtime.comm.sharing_errors():
            if attempt.failure:
                raise attempt.failure
        result = with_data(result, model)
        leave_trail(model, result, attempt.trail)
        return result


@contextmanager
def running(settings: Options) -> Iterator[tuple[Backend, Schedule]]:
    """Yield all that a search runs on. Its limits count from here."""
    steps = chosen_steps(settings)
    if settings.subsolver == "scip":
        require("pyscipopt", "scip")
    limits = Limits(settings.time_limit, settings.node_limit, Communicator(settings.comm))
    with (
        Runtime(limits, settings.threads) as runtime,
        stopping_on_signals(limits),
        own_scheduler(),
        serial_blas(),
    ):
        start_compiling(runtime)
        gpu = device_for(settings.device, runtime, every_batch=settings.lp_engine == "jax")
        backend = Backend(runtime, gpu, only_highs=settings.lp_engine == "highs")
        yield backend, Schedule(steps, runtime)


class _Solve:
    def __init__(self, options: Options, backend: Backend, schedule: Schedule) -> None:
        self.failure: Exception | None = None  # the callback's, if that is what ended the solve
        self.trail: Trail | None = None  # for a solve that starts from this one's result
        self._options = options
        self._backend = backend
        self._runtime = backend.runtime
        self._limits = backend.runtime.limits
        self._comm = backend.runtime.comm
        self._schedule = schedule

    def run(self, model: Model | Problem) -> Result:
        with self._comm.sharing_errors():
            given = model if isinstance(model, Model) else as_problem(model)
        monitor = Monitor(given, self._options, self._runtime, self._schedule)
        with display_on_demand(monitor.verbose, f"{given.name} (setting up)") as show:
            monitor.report_to(show)
            try:
                problem = self._reformulated(given)
                start = self._start(given, problem)
                split = self._split(problem, start.point, may_link=self._comm.size == 1)
            except Stopped as stop:
                return self._in_set_up(monitor, stop)
        options = self._options
        while split:
            # A checkpoint may be the flat model's, and a refusal is for the flat model to give.
            with suppress(ModelError, StorageError):
                own = Start(split.start, bound=start.bound)
                found = self._search(split.problem, own, options, split.summary)
                options = replace(options, checkpoint=None)
                if result := found if self.failure else split.restored(found):
                    return result
            had_links = split.problem.links is not None
            split = None
            with suppress(Stopped):  # the search meets the same limit, and has a result to give
                split = self._split(problem, start.point, may_link=False) if had_links else None
        result = self._search(problem, start, options)
        return with_best_recourse(problem, result, self._search_aside) if not self.failure else result

    def _start(self, model: Model | Problem, problem: Problem) -> Start:
        """Return the user's start, or a better one that steps find by searching other problems."""
        options = self._options
        trail = trail_to(model, options.start) if self._comm.size == 1 else None
        if trail and isinstance(model, Model) and isinstance(options.start, Result):
            known = Known(options.start, -np.inf)
            self._schedule.run(
                site := Resolving(model, known, trail, options, self._limits, self._search_first)
            )
            self.trail = site.trail
            return start_of(problem, site.known.result, self._search_aside)._replace(bound=site.known.bound)
        start = start_of(problem, options.start, self._search_aside)
        if problem.risk:
            with suppress(ModelError):  # a refusal is for the problem itself to give
                self._schedule.run(averse := Averse(problem, options, self._limits, self._search_first))
            if averse.found:
                return better_of(problem, start, averse.found, self._search_aside)
        return start

    def _search_first(self, problem: Problem, earlier: Findings | None, options: Options) -> Result:
        start = start_of(problem, earlier, self._search_aside)
        return self._search(
            problem, start, replace(options, checkpoint=None), "A related problem comes first."
        )

    def _search_aside(self, problem: Problem) -> Result:
        """Search another problem under this solve's limits, without a word to the user."""
        options = replace(self._options, method="auto", verbose=False, callback=None, checkpoint=None)
        return self._search(problem, Start(), options)

    def _result(self, monitor: Monitor, status: Status, message: str) -> Result:
        findings = monitor.findings(status, message)
        self.failure = monitor.bounds.failure
        return Result(**vars(findings))

    def _in_set_up(self, monitor: Monitor, stop: Stopped) -> Result:
        """Return a result that proves nothing. A checkpoint is neither read nor written."""
        return self._result(
            monitor, stop.status, f"{_MESSAGES[stop.status]} The model was still being set up."
        )

    def _reformulated(self, model: Model | Problem) -> Problem:
        with interruptible(self._limits):
            if isinstance(model, Model):
                check_declared(model, self._options, self._comm.size)
            problem = as_problem(model)
        if self._comm.size > 1 and len(set(self._comm.gather(fingerprint(problem, problem)))) > 1:
            raise ModelError(
                "the MPI ranks have different models; build the same one, from the same seed, on each"
            )
        return problem

    def _split(self, problem: Problem, start: np.ndarray | None, may_link: bool) -> ScenarioSplit | None:
        """Return the scenarios that a flat model hides, if any."""
        options = self._options
        wanted = options.method != "auto" or options.comm is not None
        site = OneScenario(problem, start, wanted, may_link)
        with interruptible(self._limits), np.errstate(all="ignore"):
            if problem.scenarios == 1 and options.method != "extensive":
                self._schedule.run(site)
        return site.found

    def _search(self, problem: Problem, start: Start, options: Options, news: str = "") -> Result:
        limits = self._limits
        with self._comm.sharing_errors():
            check_method(problem, options, self._comm.size)
            if problem.links and self._comm.size > 1:
                raise OptionError(
                    "constraints across scenarios cannot be spread over MPI ranks; use one rank"
                )
            limits.memory = check_size(problem, options, self._comm.size)
        monitor = Monitor(problem, options, self._runtime, self._schedule)
        title = f"{problem.name}. {news}" if news else problem.name
        with display(monitor.verbose, title, options.checkpoint) as show:
            monitor.report_to(show)
            limits.on_check = [monitor.bounds.publish]
            with self._comm.failing_together(), np.errstate(all="ignore"):
                try:
                    with interruptible(limits):
                        self._schedule.run(site := Reformulated(problem))
                        digits = site.found or Digits(problem, contract=False)
                        scaling = Scaling(digits.problem)
                        start = _in_own_units(start, digits, scaling)
                        self._schedule.run(scaled := Scaled(scaling.problem, start.point))
                        scaled = scaled.found or scaled
                    monitor.bounds.measure_in(scaling.cost_unit)
                    scenarios = Scenarios(scaled.problem, self._backend, self._schedule)
                except Stopped as stop:
                    return self._in_set_up(monitor, stop)
                driver = (LinkedSearch if problem.links else Driver)(scenarios, monitor.bounds, options)
                checkpoint = None
                if options.checkpoint is not None:
                    checkpoint = Checkpoint(options, problem, scaling, scenarios, lambda: driver.frontier)
                plan = take_up(scenarios, monitor.bounds, start._replace(point=scaled.start))
                status, message = _run(driver, plan, checkpoint)
                solution = monitor.bounds.solution
                if status == Status.infeasible and problem.source == Source.PLAN and problem.scenarios > 1:
                    solution = scenario_by_scenario(scenarios, monitor.bounds)
                result = replace(self._result(monitor, status, message), method=driver.method)
                return _with_point(result, problem, digits, scaling, scenarios, solution)


def _run(driver: Search, start: np.ndarray | None, checkpoint: Checkpoint | None) -> tuple[Status, str]:
    scenarios = driver.scenarios
    bounds = driver.bounds
    limits = scenarios.runtime.limits
    watch_for_a_ray(scenarios, bounds)
    status = None
    try:
        with scenarios.runtime.phase("search"), heeding_limits(limits):
            driver.run(start)
        if not bounds.closed and bounds.lower < np.inf:
            limits.check()  # a search that was cut short may look exhausted
    except Stopped as stop:
        status = stop.status
    if checkpoint:
        checkpoint.save()
    if not (status or bounds.closed):
        bounds.settle_for_rounding()
    if bounds.closed:
        return Status.optimal, _closed(bounds)
    try:
        with heeding_limits(limits):
            if bounds.lower == np.inf:
                return Status.infeasible, why_infeasible(scenarios)
            if not status and bounds.lower == -np.inf and check_unbounded(scenarios, bounds):
                status = Status.unbounded
    except Stopped as stop:
        if bounds.lower == np.inf:
            return Status.infeasible, _NO_DIAGNOSIS
        status = stop.status
    status = status or Status.stalled
    return status, _MESSAGES[status]


def _closed(bounds: GlobalBounds) -> str:
    if relative_gap(bounds.upper, bounds.lower) <= bounds.rel_gap:
        return f"The gap is closed to within the relative tolerance of {100 * bounds.rel_gap:g}%."
    return f"The gap is closed to within the absolute tolerance of {bounds.abs_gap * bounds.unit:.3g}."


def _in_own_units(start: Start, digits: Digits, scaling: Scaling) -> Start:
    """Return the start in the solver's variables and units."""
    point, inputs, bound = start
    return Start(
        None if point is None else scaling.first.inner(digits.narrowed(point)),
        inputs and [units.inner(digits.narrowed(x)) for units, x in zip(scaling.inputs, inputs, strict=True)],
        bound / scaling.cost_unit,
    )


def _with_point(
    result: Result,
    problem: Problem,
    digits: Digits,
    scaling: Scaling,
    scenarios: Scenarios,
    solution: Solution | None,
) -> Result:
    """Add a point, in the user's variables and units."""
    if solution is None:
        return result
    point = digits.widened(scaling.first.outer(solution.point))
    inputs = list(map(digits.widened, scaling.outer(scenarios.by_group(solution.inputs))))
    return with_point(
        result, problem, point, inputs, scaling.cost_unit * scenarios.by_scenario(solution.costs)
    )

"""`solve`: options in, a `Result` out, however the search ends."""

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Unpack

import numpy as np

from gossip_jax.checkpoints.envelope import fingerprint
from gossip_jax.errors import DeviceError, ModelError, StorageError, require
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.gpu.choice import device_for
from gossip_jax.kernels.highs.instances import own_scheduler
from gossip_jax.kernels.launch import start_compiling
from gossip_jax.methods import diagnosis
from gossip_jax.methods.auto import check_method
from gossip_jax.methods.checkpoint import Checkpoint
from gossip_jax.methods.driver import Driver
from gossip_jax.methods.memory import check_declared, check_size
from gossip_jax.methods.presets import branching_rule, chosen_steps
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.decisions import allowed_first_stage, first_stage_vector
from gossip_jax.presolve.blocks.split import Split, find_scenarios
from gossip_jax.presolve.digits import BinaryExpansions, Digits
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.reporting.display import display, display_on_demand
from gossip_jax.reporting.monitor import Monitor
from gossip_jax.result import Result, Status
from gossip_jax.runtime.blas import serial_blas
from gossip_jax.runtime.communicator import Communicator
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.interrupts import heeding_limits, interruptible, stopping_on_signals
from gossip_jax.runtime.limits import Limits, Stopped
from gossip_jax.runtime.options import Keywords, Method, Options, checked_options
from gossip_jax.runtime.records import relative_gap
from gossip_jax.runtime.schedule import Schedule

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
    **options: Unpack[Keywords],
) -> Result:
    """Solve a two-stage problem to proven global optimality, or until a limit.

    The status is `optimal` when the returned point has passed the checker and its objective is within
    `rel_gap` or `abs_gap` of the proven bound. `verbose=None` shows progress on a terminal or in a notebook.
    The other options are described in docs/options.md; an unknown one raises `OptionError`.
    """
    named = {
        "method": method,
        "rel_gap": rel_gap,
        "abs_gap": abs_gap,
        "time_limit": time_limit,
        "verbose": verbose,
    }
    settings = checked_options({**named, **options})
    steps, comm = chosen_steps(settings), Communicator(settings.comm)
    if settings.subsolver == "scip":
        require("pyscipopt", "scip")
    with ExitStack() as stack:
        limits = Limits(settings.time_limit, settings.node_limit, comm)
        runtime = stack.enter_context(Runtime(limits, settings.threads))
        stack.enter_context(stopping_on_signals(limits))
        stack.enter_context(own_scheduler())
        stack.enter_context(serial_blas())
        start_compiling(runtime)
        gpu = device_for(settings.device, runtime, every_batch=settings.lp_engine == "jax")
        backend = Backend(runtime, gpu, only_highs=settings.lp_engine == "highs")
        schedule = Schedule(steps, runtime)
        try:
            result, failure = _outcome(model, settings, backend, schedule)
        except DeviceError as error:  # the GPU took some nodes with it, so the CPU starts again
            assert gpu is not None
            gpu.retire(error)
            runtime.limits.on_check.clear()
            result, failure = _outcome(model, settings, backend, schedule)
        with comm.sharing_errors():
            if failure:
                raise failure
        return result


def _outcome(
    model: Model | Problem, settings: Options, backend: Backend, schedule: Schedule
) -> tuple[Result, Exception | None]:
    """The result, and the callback's exception if that is what ended the solve."""
    runtime = backend.runtime
    with runtime.comm.sharing_errors():
        given = model if isinstance(model, Model) else as_problem(model)
    monitor = Monitor(given, settings, runtime, schedule)
    with display_on_demand(monitor.verbose, f"{given.name} (setting up)") as show:
        monitor.report_to(show)
        try:
            problem, start, split = _prepared(given, settings, runtime, schedule)
        except Stopped as stop:
            return _in_set_up(monitor, stop)
    if split:
        # A checkpoint may be the flat model's, and a refusal is for the flat model to give.
        with suppress(ModelError, StorageError):
            found, failure = _search(split.problem, split.start, settings, backend, schedule, split.summary)
            settings = replace(settings, checkpoint=None)
            if result := found if failure else split.restored(found):
                return result, failure
        runtime.limits.on_check.clear()
    return _search(problem, start, settings, backend, schedule)


def _in_set_up(monitor: Monitor, stop: Stopped) -> tuple[Result, Exception | None]:
    """Nothing is proven yet, and a checkpoint is neither read nor written."""
    message = f"{_MESSAGES[stop.status]} The model was still being set up."
    return Result(**vars(monitor.findings(stop.status, message))), monitor.bounds.failure


def _prepared(
    model: Model | Problem, settings: Options, runtime: Runtime, schedule: Schedule
) -> tuple[Problem, np.ndarray | None, Split | None]:
    """The reformulated model, the user's start as a vector, and any scenarios found in a flat model."""
    comm, start = runtime.comm, None
    with interruptible(runtime.limits):
        if isinstance(model, Model):
            check_declared(model, settings, comm.size)
        problem = as_problem(model)
        if settings.start is not None:
            start = allowed_first_stage(problem, first_stage_vector(problem, settings.start))
    if comm.size > 1 and len(set(comm.gather(fingerprint(problem, problem)))) > 1:
        raise ModelError(
            "the MPI ranks have different models; build the same one, from the same seed, on each"
        )
    with interruptible(runtime.limits):
        return problem, start, find_scenarios(problem, start, settings, schedule)


def _search(
    problem: Problem,
    start: np.ndarray | None,
    settings: Options,
    backend: Backend,
    schedule: Schedule,
    news: str = "",
) -> tuple[Result, Exception | None]:
    """The result, and the callback's exception if that is what ended the search."""
    runtime = backend.runtime
    comm = runtime.comm
    with comm.sharing_errors():
        check_method(problem, settings, comm.size)
        runtime.limits.memory = check_size(problem, settings, comm.size)
    monitor = Monitor(problem, settings, runtime, schedule)
    bounds = monitor.bounds
    title = f"{problem.name}. {news}" if news else problem.name
    with display(monitor.verbose, title, settings.checkpoint) as show:
        monitor.report_to(show)
        runtime.limits.on_check.append(bounds.publish)
        with comm.failing_together(), np.errstate(all="ignore"):
            try:
                digits = _digits(problem, runtime, schedule)
                with interruptible(runtime.limits):
                    scaling = Scaling(digits.problem)
                bounds.measure_in(scaling.cost_unit)
                work = Subproblems(scaling.problem, settings, backend, schedule, bounds)
            except Stopped as stop:
                return _in_set_up(monitor, stop)
            driver = Driver(work, branching_rule(settings))
            start = None if start is None else scaling.first.inner(digits.narrowed(start))
            status, message = _run(problem, scaling, driver, start)
            result = Result(**vars(monitor.findings(status, message)))
            return _with_point(result, problem, digits, scaling, driver), bounds.failure


def _digits(problem: Problem, runtime: Runtime, schedule: Schedule) -> Digits:
    step = schedule.find(BinaryExpansions)
    with interruptible(runtime.limits):
        digits = Digits(problem, contract=bool(step))
    if step:
        schedule.count(step, digits.problem is not problem)
    return digits


def _run(problem: Problem, scaling: Scaling, driver: Driver, start: np.ndarray | None) -> tuple[Status, str]:
    work, bounds = driver.work, driver.work.bounds
    path = work.options.checkpoint
    checkpoint = None if path is None else Checkpoint(path, problem, scaling, work, driver.frontier)
    diagnosis.watch_for_a_ray(work)
    stopped = None
    try:
        with work.runtime.phase("search"), heeding_limits(work.runtime.limits):
            driver.run(start)
        if not bounds.closed and bounds.lower < np.inf:
            work.runtime.limits.check()  # a search that was cut short may look exhausted
    except Stopped as stop:
        stopped = stop
    if checkpoint:
        checkpoint.save()
    if not (stopped or bounds.closed):
        bounds.settle_for_rounding()
    if bounds.closed:
        return Status.optimal, _closed(bounds, work.options)
    if bounds.lower == np.inf:
        return Status.infeasible, _why_infeasible(work)
    status = stopped.status if stopped else _why_open(work)
    return status, _MESSAGES[status]


def _why_infeasible(work: Subproblems) -> str:
    with suppress(Stopped), heeding_limits(work.runtime.limits):
        return diagnosis.why_infeasible(work)
    return _NO_DIAGNOSIS


def _why_open(work: Subproblems) -> Status:
    """The status of a search that ended by itself with a gap."""
    try:
        with heeding_limits(work.runtime.limits):
            unbounded = work.bounds.lower == -np.inf and diagnosis.check_unbounded(work)
    except Stopped as stop:
        return stop.status
    return Status.unbounded if unbounded else Status.stalled


def _closed(bounds: GlobalBounds, options: Options) -> str:
    if relative_gap(bounds.upper, bounds.lower) <= options.rel_gap:
        return f"The gap is closed to within the relative tolerance of {100 * options.rel_gap:g}%."
    return f"The gap is closed to within the absolute tolerance of {bounds.abs_gap * bounds.unit:.3g}."


def _with_point(result: Result, problem: Problem, digits: Digits, scaling: Scaling, driver: Driver) -> Result:
    work, bounds = driver.work, driver.work.bounds
    sign, first_stage, costs = -1.0 if problem.maximize else 1.0, {}, None
    recourse: dict[str, np.ndarray] = {}
    if solution := bounds.solution:
        point = digits.widened(scaling.first.outer(solution.point))
        for name, shape, start in problem.first_stage:
            first_stage[name] = point[start : start + math.prod(shape)].reshape(shape) + 0.0
        costs = sign * scaling.cost_unit * work.by_scenario(solution.costs) + 0.0
        inputs = scaling.outer(work.by_group(solution.inputs))
        for group, x in zip(problem.groups, map(digits.widened, inputs), strict=True):
            for name, shape, start in group.recourse:
                if name not in recourse:
                    recourse[name] = np.full((problem.scenarios, *shape), np.nan)
                recourse[name][group.scenarios] = (
                    x[:, start : start + math.prod(shape)].reshape(len(x), *shape) + 0.0
                )
    return replace(
        result, method=driver.method, first_stage=first_stage, recourse=recourse, scenario_objectives=costs
    )

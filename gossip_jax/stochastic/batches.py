"""Replications: what is proven in one sample, from a batch of many or from solves of its own."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import DeviceError
from gossip_jax.methods.memory import check_size
from gossip_jax.methods.samples.search import SampleSearch
from gossip_jax.methods.state import GlobalBounds, Scenarios
from gossip_jax.model import Problem, allowed_first_stage, first_stage_vector
from gossip_jax.model.points import bracket, fixed
from gossip_jax.model.reformulation.build import rebuilt
from gossip_jax.model.subsets import side_by_side
from gossip_jax.presolve.digits import Digits
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.runtime import Stopped
from gossip_jax.runtime.interrupts import heeding_limits
from gossip_jax.solving import running
from gossip_jax.stochastic.series import Series


class Replication(NamedTuple):
    """Proven costs in one sample."""

    least: float = -math.inf  # of the plan
    most: float = math.inf
    bound: float = -math.inf  # of every plan that the distribution allows
    is_closed: bool = False  # the bound is within the allowed gap of the optimum


def replicated(
    series: Series, problems: Sequence[Problem], plan: Mapping[str, Any], show: Callable[[int], None]
) -> Iterator[Replication]:
    """Yield each sample's replication up to the first that a stop has left unscored.

    `show` gets how many are done.
    """
    known = [Replication()] * len(problems)
    if len(problems) > 1 and not problems[0].thresholds and series.settings.comm is None:
        with suppress(DeviceError):  # a solve of its own would go on without the GPU
            known = _in_one_batch(series, problems, plan, show) or known
    if any(each.least == math.inf for each in known):  # the limits are infinite whatever the others show
        known = [each._replace(is_closed=True) for each in known]
    closed = sum(each.is_closed for each in known)
    for problem, replication in zip(problems, known, strict=True):
        if not replication.is_closed:
            if not series.stop_message:
                replication = _alone(series, problem, plan, replication)
            if series.stop_message and replication.most == math.inf:
                return
            closed += 0 if series.stop_message else 1
        show(closed)
        yield replication


def _alone(series: Series, problem: Problem, plan: Mapping[str, Any], known: Replication) -> Replication:
    """Score the plan unless that is done, and bound the optimum.

    A CVaR at the sample's own best threshold is too low on average, and at any other one too high.
    """
    least, most, bound, _ = known
    start: Any = plan
    if most == math.inf and least < math.inf:
        start = series.solve(_at_thresholds(problem, plan))
        least, most = bracket(start)
        if problem.thresholds and least < math.inf:
            start = series.solve(fixed(problem, plan))
            least = bracket(start)[0]
    if most < math.inf:  # or else the gap is infinite whatever the optimum
        solved = series.solve(problem, start=start, off=[*series.settings.off, "polish"])
        bound = max(bound, bracket(solved)[0])
    return Replication(least, most, bound)


def _at_thresholds(problem: Problem, plan: Mapping[str, Any]) -> Problem:
    """Hold the thresholds too. One above all of a sample's costs stays there: lowering it would gain."""
    _, hi = problem.first_stage_bounds
    beyond = {
        x.name
        for x in problem.first_stage
        if x.name in problem.thresholds and plan.get(x.name, 0) > hi[x.start]
    }
    if beyond:
        formulations = [
            replace(
                written, inputs=[x._replace(hi=math.inf) if x.name in beyond else x for x in written.inputs]
            )
            for written in problem.formulations
        ]
        problem = rebuilt(problem, formulations=formulations)
    return fixed(problem, plan, with_thresholds=True)


def _in_one_batch(
    series: Series, problems: Sequence[Problem], plan: Mapping[str, Any], show: Callable[[int], None]
) -> list[Replication] | None:
    """Return what the batch proves within the limits of all its samples together, or None."""
    given = series.settings
    count = len(problems)
    settings = replace(
        given,
        time_limit=given.time_limit and given.time_limit * count,
        node_limit=given.node_limit and given.node_limit * count,
    )
    whole = side_by_side(problems)
    point = allowed_first_stage(whole, first_stage_vector(whole, plan))
    owners = np.repeat(np.arange(count), [problem.scenarios for problem in problems])
    search = None
    with running(settings) as (backend, schedule), np.errstate(all="ignore"):
        limits = backend.runtime.limits
        limits.memory = check_size(whole, replace(settings, method="auto"), 1)
        bounds = GlobalBounds(settings, backend.runtime, whole.maximize)
        bounds.watchers = [series.watch]
        limits.on_check = [bounds.show]
        with suppress(Stopped), heeding_limits(limits):
            digits = Digits(whole, contract="binary_expansions" not in settings.off)
            scaling = Scaling(digits.problem)
            bounds.measure_in(scaling.cost_unit)
            weights = np.concatenate([problem.probabilities for problem in problems])
            search = SampleSearch(Scenarios(scaling.problem, backend, schedule), bounds, owners, weights)
            search.score(point := scaling.first.inner(digits.narrowed(point)))
            if settings.method in ("auto", "ngbd"):
                search.enumerate(point, show)
        if limits.interrupted:
            series.interrupt()
    if bounds.failure:
        raise bounds.failure
    if search is None:
        return None
    costs = scaling.cost_unit * np.array([search.least, search.most, search.bound])
    closed = (search.bound >= search.cutoff) | (search.least == np.inf)
    return list(map(Replication, *costs.tolist(), closed.tolist()))

"""Between a problem's inputs and the named variables of a result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gossip_jax.model import aversion
from gossip_jax.model.decisions import allowed_first_stage, first_stage_vector
from gossip_jax.model.problem import Problem, Source
from gossip_jax.model.sos import completed
from gossip_jax.runtime import Findings

F = TypeVar("F", bound=Findings)


def sign_of(maximize: bool) -> float:
    """Return the factor between an objective and a cost."""
    return -1.0 if maximize else 1.0


def bracket(result: Findings) -> tuple[float, float]:
    """Return the proven range of the optimal cost, in the sense of minimising."""
    sign = sign_of(result.maximize)
    return sign * result.bound, math.inf if result.objective is None else sign * result.objective


def costs_of(result: Findings) -> np.ndarray:
    """Return each scenario's cost, in the sense of minimising."""
    return sign_of(result.maximize) * np.asarray(result.scenario_objectives)


def with_point(
    result: F, problem: Problem, point: np.ndarray, inputs: list[np.ndarray], costs: np.ndarray
) -> F:
    """Add a first stage, each group's `inputs` (members, inputs) and the `costs` (scenarios,), by name.

    What `with_risk` has added to the variables and the costs is left out.
    """
    if risk := problem.risk:
        problem = risk.neutral
        inputs = [aversion.without_added(risk, x) for x in inputs]
        costs = costs.copy()
        for group, x in zip(problem.groups, inputs, strict=True):
            members = np.flatnonzero(np.isfinite(costs[group.scenarios]))
            costs[group.scenarios[members]] = group.check(members, x[members])[0]
    first_stage = {
        name: point[start : start + math.prod(shape)].reshape(shape) + 0.0
        for name, shape, start in problem.first_stage
    }
    recourse: dict[str, np.ndarray] = {}
    for group, x in zip(problem.groups, inputs, strict=True):
        for name, shape, start in group.recourse:
            if name not in recourse:
                recourse[name] = np.full((problem.scenarios, *shape), np.nan)
            values = x[:, start : start + math.prod(shape)]
            recourse[name][group.scenarios] = values.reshape(len(x), *shape) + 0.0
    objectives = sign_of(problem.maximize) * costs + 0.0
    return replace(result, first_stage=first_stage, recourse=recourse, scenario_objectives=objectives)


def whole_plan(problem: Problem, result: Findings) -> dict[str, Any]:
    """Return the first stage of a result with a point, and the threshold that `with_risk` hides from it."""
    plan: dict[str, Any] = dict(result.first_stage)
    if problem.risk:
        plan[aversion.THRESHOLD] = np.quantile(
            costs_of(result), problem.risk.alpha, weights=result.probabilities, method="inverted_cdf"
        )
    return plan


def inputs_of(problem: Problem, point: np.ndarray, result: Findings) -> list[np.ndarray] | None:
    """Return each group's points (members, inputs) with a result's recourse, or None if that does not fit."""
    if risk := problem.risk:
        tables = inputs_of(risk.neutral, point[:-1], result)
        return tables and [
            aversion.with_added(risk, x, point[-1], group.check(np.arange(len(x)), x)[0])
            for group, x in zip(risk.neutral.groups, tables, strict=True)
        ]
    if has_helpers(problem):
        return None
    tables = []
    for group, written in zip(problem.groups, problem.formulations, strict=True):
        shapes = [np.shape(result.recourse.get(x.name, ())) for x in group.recourse]
        if shapes != [(problem.scenarios, *x.shape) for x in group.recourse]:
            return None
        count = len(group.scenarios)
        own = [result.recourse[x.name][group.scenarios].reshape(count, -1) for x in group.recourse]
        tables.append(completed(written, np.hstack([np.tile(point, (count, 1)), *own])))
    return tables


def has_helpers(problem: Problem) -> bool:
    """Tell whether there are inputs that a result neither holds nor implies, as an implicit function's."""
    for written in problem.formulations:
        named = sum(math.prod(x.shape) for x in (*problem.first_stage, *written.recourse))
        binaries = sum(len(window.members) - window.order + 1 for window in written.windows)
        if named + binaries < len(written.inputs):
            return True
    return False


def fixed(problem: Problem, plan: Mapping[str, Any], with_thresholds: bool = False) -> Problem:
    """Hold the first stage at a plan. A value within tolerance of a bound or an integer is moved onto it.

    A CVaR's threshold stays free unless asked for, since the plan's risk is the least over all thresholds.
    """
    lo, hi = problem.first_stage_bounds
    places = {x.name: x.start for x in problem.first_stage if x.name in problem.thresholds}
    if isinstance(plan, Mapping):
        given = plan if with_thresholds else {}
        plan = {**plan, **{name: np.clip(given.get(name, 0.0), lo[k], hi[k]) for name, k in places.items()}}
    point = allowed_first_stage(problem, first_stage_vector(problem, plan))
    is_free = np.isin(np.arange(len(point)), [] if with_thresholds else list(places.values()))
    bounds = np.where(is_free, lo, point), np.where(is_free, hi, point)
    return replace(with_first_stage_in(problem, *bounds), source=Source.PLAN)


def with_first_stage_in(problem: Problem, lo: np.ndarray, hi: np.ndarray) -> Problem:
    groups = tuple(replace(group, lo=group.lo.copy(), hi=group.hi.copy()) for group in problem.groups)
    for group in groups:
        group.lo[:, : len(lo)], group.hi[:, : len(hi)] = lo, hi
    return replace(problem, first_stage_bounds=(lo, hi), groups=groups)

"""What users ask after a solve: how good is this decision, and what are the model and foresight worth?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.methods.sweeps.trail import cost_in
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.points import bracket, costs_of, fixed, has_helpers
from gossip_jax.result import Result, Status
from gossip_jax.solving import solve
from gossip_jax.stochastic import variations
from gossip_jax.tolerances import FEASIBILITY

_MAIN_ONLY = ("checkpoint", "method", "start")  # options that suit only the problem as given


@dataclass(frozen=True)
class Value:
    """A difference between two optima. It is proven to lie between `lo` and `hi`, and is never negative."""

    value: float | None  # between the points found; None if one is missing
    lo: float
    hi: float
    results: dict[str, Result] = field(repr=False)  # the solves behind it


def evaluate(model: Model | Problem, first_stage: Mapping[str, Any] | Result, **options: Any) -> Result:
    """Solve every scenario with the first stage fixed. `options` are those of `solve`.

    The status is `infeasible` if the decision leaves any scenario without a feasible recourse. Then
    `feasible` marks the scenarios that have one, and those still have their recourse and their objectives.
    """
    return solve(fixed(as_problem(model), plan_of(first_stage)), **options)


def plan_of(given: Mapping[str, Any] | Result) -> Mapping[str, Any]:
    """Return a plan as it is, or that of a result."""
    if isinstance(given, Result) and given.scenario_objectives is None:
        raise OptionError(f"the result has no plan: its status is {given.status}")
    return given.first_stage if isinstance(given, Result) else given


def value_of_perfect_information(
    model: Model | Problem, *, solution: Result | None = None, **options: Any
) -> Value:
    """Find how much better the expected objective would be if the scenario were known in advance.

    `solution` is an earlier result of this model, which saves a solve. `options` apply to each solve.
    """
    problem = as_problem(model)
    results = {"stochastic": _stochastic(problem, solution, options)}
    if solution is not None or results["stochastic"].status != Status.interrupted:
        results["wait_and_see"] = solve(variations.wait_and_see(problem), **_for_variations(options))
    return _difference(results, worse="stochastic", better="wait_and_see")


def value_of_stochastic_solution(
    model: Model | Problem,
    *,
    solution: Result | None = None,
    mean_model: Model | Problem | None = None,
    **options: Any,
) -> Value:
    """Find how much worse the expected objective is when the first stage is planned for the mean data.

    `mean_model` replaces the averaged model as the one to plan for. The value is infinite if that plan is
    infeasible in some scenario. `solution` and `options` are as in `value_of_perfect_information`.
    """
    problem = as_problem(model)
    mean = variations.mean_value(problem) if mean_model is None else as_problem(mean_model)
    if _decisions(mean) != _decisions(problem):
        raise ModelError("mean_model must have the same first-stage variables as the model")
    results = {"stochastic": _stochastic(problem, solution, options)}
    if solution is not None or results["stochastic"].status != Status.interrupted:
        plan = solve(mean, **_for_variations(options))
        results["mean_value"] = plan
        if plan.objective is not None and plan.status != Status.interrupted:
            results["evaluated"] = evaluate(problem, plan.first_stage, **_for_variations(options))
    return _difference(results, worse="evaluated", better="stochastic")


def _decisions(problem: Problem) -> set[tuple[str, tuple[int, ...]]]:
    shown = problem.risk.neutral if problem.risk else problem
    return {(x.name, x.shape) for x in shown.first_stage}


def _for_variations(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _MAIN_ONLY}


def _stochastic(problem: Problem, solution: Result | None, options: dict[str, Any]) -> Result:
    if solution is None:
        return solve(problem, **options)
    if not (
        isinstance(solution, Result)
        and (solution.name, solution.maximize) == (problem.name, problem.maximize)
        and np.array_equal(solution.probabilities, problem.probabilities)
        and all(np.array_equal(problem.parameters.get(name, x), x) for name, x in solution.parameters.items())
        and (solution.objective is None or _reproduces(problem, solution))
    ):
        raise OptionError(
            f"solution must be a result of solving {problem.name} on the same scenarios and data"
        )
    return solution


def _reproduces(problem: Problem, solution: Result) -> bool:
    """Tell whether the point is feasible here at the same cost, as one of another problem hardly is."""
    if has_helpers(problem.risk.neutral if problem.risk else problem):
        return True
    try:
        cost = cost_in(problem, solution)
    except OptionError:  # other variables
        return False
    bound, objective = bracket(solution)
    least = bound if problem.risk else objective  # a result hides its threshold, and the best one may gain
    slack = FEASIBILITY * (1 + solution.probabilities @ np.abs(costs_of(solution)))
    return bool(least - slack <= cost <= objective + slack)


def _difference(results: dict[str, Result], worse: str, better: str) -> Value:
    if worse not in results or better not in results or results[better].objective is None:
        return Value(None, 0.0, math.inf, results)
    if results[worse].status == Status.infeasible:
        return Value(math.inf, math.inf, math.inf, results)
    worse_lo, worse_hi = bracket(results[worse])
    better_lo, better_hi = bracket(results[better])
    lo = max(0.0, math.nextafter(worse_lo - better_hi, -math.inf))
    hi = max(lo, math.nextafter(worse_hi - better_lo, math.inf))
    value = None if results[worse].objective is None else min(max(worse_hi - better_hi, lo), hi)
    return Value(value, lo, hi, results)

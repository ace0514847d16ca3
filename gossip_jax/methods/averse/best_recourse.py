"""Recourse for the scenarios that a pure CVaR does not care about."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gossip_jax.model import Problem
from gossip_jax.model.points import F, costs_of, fixed, sign_of
from gossip_jax.runtime import Findings


def with_best_recourse(problem: Problem, result: F, search: Callable[[Problem], Findings]) -> F:
    """Lower each scenario's cost under the result's plan, if the objective has left some to chance."""
    if problem.risk is None or problem.risk.weight < 1 or problem.links or result.objective is None:
        return result
    best = search(fixed(problem.risk.neutral, result.first_stage))
    if best.objective is None:
        return result
    gains = costs_of(best) < costs_of(result)
    objectives = sign_of(result.maximize) * np.where(gains, costs_of(best), costs_of(result))
    recourse = {name: np.where(gains, best.recourse[name].T, x.T).T for name, x in result.recourse.items()}
    return replace(result, recourse=recourse, scenario_objectives=objectives, stats=best.stats)

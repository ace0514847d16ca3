"""What the user brings to a solve: a plan, or an earlier result."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.methods.primal.inputs import completed, input_bounds, offer_inputs
from gossip_jax.methods.state import GlobalBounds, Scenarios
from gossip_jax.model import Problem, allowed_first_stage, first_stage_vector
from gossip_jax.model.points import fixed, inputs_of, whole_plan
from gossip_jax.runtime import Findings
from gossip_jax.tolerances import FEASIBILITY


class Start(NamedTuple):
    point: np.ndarray | None = None  # (first-stage scalars,)
    inputs: list[np.ndarray] | None = None  # for each group (members, inputs), feasible or not
    bound: float = -np.inf  # on the cost


class Known(NamedTuple):
    """A result with a good point for a problem, and a bound on that problem's cost."""

    result: Findings
    bound: float


def start_of(
    problem: Problem, given: Mapping[str, Any] | Findings | None, search: Callable[[Problem], Findings]
) -> Start:
    """Return the start in the problem's inputs. `search` finds the thresholds that it lacks."""
    if given is None:
        return Start()
    if isinstance(given, Findings):
        return _from_result(problem, given, search)
    if all(name in given for name in problem.thresholds):
        return Start(allowed_first_stage(problem, first_stage_vector(problem, given)))
    scored = search(fixed(problem, given))
    return Start() if scored.objective is None else _from_result(problem, scored, search)


def _from_result(problem: Problem, result: Findings, search: Callable[[Problem], Findings]) -> Start:
    """Move the result's point into the bounds, which may have changed since."""
    if result.objective is None:
        return Start()
    plan = whole_plan(problem, result)
    lacking = dict.fromkeys(set(problem.thresholds) - set(plan), 0.0)
    point = first_stage_vector(problem, plan | lacking)
    point = np.clip(np.where(problem.first_stage_integer, point.round(), point), *problem.first_stage_bounds)
    if lacking:
        decisions = (x for x in problem.first_stage if x.name not in problem.thresholds)
        plan = {name: point[k : k + np.prod(shape, dtype=int)].reshape(shape) for name, shape, k in decisions}
        return start_of(problem, plan, search)
    inputs = inputs_of(problem, point, result)
    boxes = (input_bounds(problem, group) for group in problem.groups)
    return Start(
        point, inputs and [np.clip(np.nan_to_num(x), *box) for x, box in zip(inputs, boxes, strict=True)]
    )


def better_of(problem: Problem, start: Start, known: Known, search: Callable[[Problem], Findings]) -> Start:
    """Return the start or the known point, whichever costs less, with the known bound."""
    starts = [] if start.point is None else [start]
    starts.append(start_of(problem, known.result, search))
    return min(starts, key=lambda each: cost_of(problem, each.inputs))._replace(bound=known.bound)


def cost_of(problem: Problem, inputs: list[np.ndarray] | None) -> float:
    """Return the cost of each group's points (members, inputs): +inf unless they meet its constraints."""
    if inputs is None:
        return np.inf
    total = 0.0
    for group, x in zip(problem.groups, inputs, strict=True):
        cost, violation = group.check(np.arange(len(x)), x)
        total += problem.probabilities[group.scenarios] @ cost if violation.max() <= FEASIBILITY else np.inf
    return float(total)


def take_up(scenarios: Scenarios, bounds: GlobalBounds, start: Start) -> np.ndarray | None:
    """Take the start's bound and recourse, as warm starts too. Return the plan if it is yet to be tried."""
    bounds.prove(start.bound)
    if start.point is None or start.inputs is None:
        return start.point
    inputs = scenarios.by_block(start.inputs)
    for block, own in zip(scenarios.blocks, inputs, strict=True):
        block.best[:] = completed(block.system, np.arange(len(own)), own)
    return None if offer_inputs(scenarios, bounds, start.point, inputs) < np.inf else start.point

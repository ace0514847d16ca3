"""The bundle method, for a caller who has a function or an oracle."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.dual.objective import Maximum, Objective, OracleAnswer, checked_deadline, finite_array
from gossip_jax.dual.steps import BoxSteps
from gossip_jax.errors import OptionError

_LOOK_FURTHER = 100.0  # a small gain may only mean a small box, so try one this much wider before stopping


def bundle(
    function: Callable[[Any], Any],
    start: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    radius: ArrayLike = 1.0,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    time_limit: float | None = None,
) -> Maximum:
    """Maximise a concave function by cutting planes within a moving box.

    `function(x)` returns a value in jax.numpy, to be differentiated; or `(value, slope)`; or, if inexact,
    `(lower, slope, upper)` such that `lower <= f(x)` and `f(y) <= upper + slope . (y - x)` for all y.

    With `weights`, it returns these for every scenario and their weighted sum is maximised. If `start` is
    (scenarios, dimension), scenario h depends on row h alone and `weights @ x` is held at zero, as for the
    multipliers of nonanticipativity; the weights then default to 1 / scenarios.

    `radius` is the first box's half-width, for all coordinates or each; 0 pins one. The method has converged
    when its model promises no more than `tolerance * (1 + |value|)`.
    """
    deadline = checked_deadline(max_iterations, tolerance, time_limit)
    with jax.enable_x64(True):
        objective = Objective(function, start, weights)
        dimension = objective.shape[-1]
        planes = CuttingPlanes(objective.weights, dimension, objective.balanced)
        steps = BoxSteps(planes, objective.start, _checked_radius(radius, dimension))
        best, point = -math.inf, objective.start
        trial, answer = objective.start, objective.first
        history = []
        converged = False
        while True:
            value = float(objective.total(answer.lower))
            planes.add(np.arange(len(trial)), answer.upper - np.vecdot(answer.slope, trial), answer.slope)
            steps.tell(value)
            if value > best:
                best, point = value, trial
            history.append(best)
            if steps.stalled or len(history) == max_iterations:
                break
            enough = tolerance * (1 + abs(best))
            trial = steps.ask(deadline - time.perf_counter()).multipliers
            if steps.gain <= enough:
                steps.radius = steps.radius * _LOOK_FURTHER
                trial = steps.ask(deadline - time.perf_counter()).multipliers
            out_of_time = time.perf_counter() >= deadline
            converged = not out_of_time and steps.gain <= enough
            if out_of_time or converged:
                break
            answer = OracleAnswer(*map(np.asarray, objective(trial)))
        return objective.result(point, history, converged)


def _checked_radius(radius: ArrayLike, dimension: int) -> np.ndarray:
    array = finite_array("radius", radius)
    if array.shape not in ((), (dimension,)) or (array < 0).any():
        raise OptionError(f"radius must be one or {dimension} numbers of at least 0, not {radius!r}")
    return np.broadcast_to(array, dimension)

"""Limits on a plan's true cost and gap, by the multiple replications of Mak, Morton and Wood (1999).

A sample's optimum is at most the true one on average. So is a proven bound on it, however weak.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from gossip_jax.checkpoints.digest import fingerprint
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Model, Problem, as_problem, refuse_links
from gossip_jax.model.points import fixed, sign_of, whole_plan
from gossip_jax.model.validation import checked_count
from gossip_jax.reporting.text import number, percent
from gossip_jax.result import Result
from gossip_jax.scenarios.sets import generator_of
from gossip_jax.stochastic.batches import Replication, replicated
from gossip_jax.stochastic.questions import plan_of
from gossip_jax.stochastic.series import Series

_BATCH_NUMBERS = 2**21  # scenarios times columns; a larger batch is no quicker
_SEEDS = 2**31  # every library takes a smaller number as a seed


@dataclass(frozen=True, eq=False)
class Confidence:
    """A plan's true gap is at most `gap`, and its objective in `[lo, hi]`, each with confidence `level`."""

    gap: float  # in the objective's units
    lo: float
    hi: float
    level: float
    message: str  # what the limits rest on
    objectives: np.ndarray = field(repr=False)  # (replications,): the plan's in each sample, or an infinity
    bounds: np.ndarray = field(repr=False)  # (replications,): on each optimum among plans that suit all

    def __str__(self) -> str:
        size = min(abs(self.lo), abs(self.hi)) if self.lo * self.hi > 0 else 0.0
        share = f" ({percent(self.gap / size)})" if size and self.gap < math.inf else ""
        return (
            f"With {percent(self.level)} confidence:\n"
            f"  objective  from {number(self.lo)} to {number(self.hi)}\n"
            f"  gap        at most {number(self.gap)}{share}\n{self.message}"
        )


def confidence(
    build: Callable[[int, int], Model | Problem],
    first_stage: Mapping[str, Any] | Result,
    scenarios: int = 200,
    replications: int = 20,
    level: float = 0.95,
    seed: int | str = 0,
    **options: Any,
) -> Confidence:
    """Limit a plan's true objective, and how far that is from the true optimum, from fresh samples.

    `build(scenarios, seed)` returns the model on a sample that the seed decides. `options` are those of
    `solve`, and apply to each solve. The limits hold for solves cut short too, and are then wider.
    """
    if not callable(build):
        raise OptionError(f"build must be a function of (scenarios, seed), not a {type(build).__name__}")
    checked_count("scenarios", scenarios)
    checked_count("replications", replications, least=2)
    if not isinstance(level, Real) or not 0.5 <= float(level) < 1:
        raise OptionError(f"level must be at least 0.5 and below 1, such as 0.95, not {level!r}")
    plan = plan_of(first_stage)
    pilot_seed, *seeds = generator_of(seed).choice(_SEEDS, replications + 1, replace=False).tolist()

    def sampled(seed: int) -> Problem:
        model = build(scenarios, seed)
        if not isinstance(model, Model | Problem):
            raise ModelError(f"build must return a gj.Model or a problem, not {type(model).__name__}")
        problem = as_problem(model)
        refuse_links(problem, "gj.confidence, for which a sample's optimum must bound the true one,")
        return problem

    pilot = sampled(pilot_seed)
    with Series(f"{pilot.name} in {replications} samples", options, shares_time=False) as series:
        if pilot.thresholds and (scored := series.solve(fixed(pilot, plan))).objective is not None:
            plan = whole_plan(pilot, scored)
        done: list[Replication] = []

        def show(more: int) -> None:
            series.show(f"{len(done) + more} of {replications} replications")

        size = max(1, _BATCH_NUMBERS // (pilot.scenarios * pilot.groups[0].tape.columns + 1))
        while len(done) < replications and not (series.stop_message or _fails(done)):
            show(0)
            problems = [_like(pilot, sampled(seed)) for seed in seeds[len(done) : len(done) + size]]
            if not done and all(fingerprint(each, each) == fingerprint(pilot, pilot) for each in problems):
                warnings.warn("the samples are all the same: does build use its seed?", stacklevel=2)
            done += list(replicated(series, problems, plan, show))
        stop_message = series.stop_message
    return _limits(done, float(level), pilot, stop_message)


def _fails(done: list[Replication]) -> bool:
    return any(each.least == math.inf for each in done)


def _like(pilot: Problem, problem: Problem) -> Problem:
    if (problem.first_stage, problem.maximize) != (pilot.first_stage, pilot.maximize):
        raise ModelError("build must give every sample the same first stage, and the same sense")
    return problem


def _upper_limit(values: np.ndarray, level: float) -> float:
    """Return Student's limit on the mean of the distribution that the values were drawn from."""
    from scipy.special import stdtrit

    if np.any(values == -np.inf):
        return -math.inf
    if len(values) < 2 or np.any(values == np.inf):
        return math.inf
    return float(
        values.mean() + stdtrit(len(values) - 1, level) * values.std(ddof=1) / math.sqrt(len(values))
    )


def _limits(done: list[Replication], level: float, pilot: Problem, stop_message: str | None) -> Confidence:
    least, most, bound, _ = np.reshape(done, (-1, len(Replication._fields))).T
    each_side = (1 + level) / 2
    lo, hi = -_upper_limit(-least, each_side), _upper_limit(most, each_side)
    message = f"This rests on {len(done)} samples of {pilot.scenarios:,} scenarios."
    if failed := np.count_nonzero(least == np.inf):
        message += f" The plan is infeasible in {failed} of them; gj.evaluate shows where."
    elif unscored := np.count_nonzero(most == np.inf):
        message += f" In {unscored} of them the solve ended before every scenario had a point."
    sign = sign_of(pilot.maximize)
    lo, hi = (-hi, -lo) if pilot.maximize else (lo, hi)
    gap = _upper_limit(np.maximum(most - bound, 0.0), level)
    message = f"{stop_message} {message}" if stop_message else message
    return Confidence(gap, lo, hi, level, message, sign * most, sign * bound)

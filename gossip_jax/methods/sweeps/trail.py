"""What a result hands on to a solve that starts from it, and the site at which that is used."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from gossip_jax.methods.primal.given import Known, cost_of
from gossip_jax.model import Model, Problem, first_stage_vector
from gossip_jax.model.points import inputs_of, whole_plan
from gossip_jax.runtime import Findings, Limits, Site
from gossip_jax.runtime.options import Options


@dataclass(frozen=True)
class Trail:
    edition: object  # of the model, which changes with all but its parameters
    nodes: int = 0  # of the sweep's latest full search
    seconds: float = 0.0  # likewise
    carried: float = math.inf  # what the point of the solve's own start cost there
    ahead: tuple[Findings, ...] = ()  # results at values that the sweep has yet to reach
    credit: float | None = None  # the solves at such values that may still be risked; None before the first


_TRAILS: WeakKeyDictionary[Findings, Trail] = WeakKeyDictionary()


@dataclass
class Resolving(Site):
    """A model that was solved before, at other values. It takes what is `Known`, and a new `Trail`."""

    model: Model
    known: Known
    trail: Trail
    options: Options
    limits: Limits
    search: Callable[[Problem, Findings, Options], Findings]  # another problem, from a result

    @property
    def is_urgent(self) -> bool:
        return True

    def accept(self, finding: Known | Trail) -> bool:
        if isinstance(finding, Trail):
            self.trail = finding
        else:
            self.known = finding
        return False


def cost_in(problem: Problem, result: Findings) -> float:
    """Return what a result's point costs in a problem with the same variables: +inf unless it is feasible."""
    if result.objective is None:
        return math.inf
    point = first_stage_vector(problem, whole_plan(problem, result))
    return cost_of(problem, inputs_of(problem, point, result))


def trail_to(model: Model | Problem, start: object) -> Trail | None:
    """Return that of a start, if it is a result of this very model."""
    trail = _TRAILS.get(start) if isinstance(start, Findings) else None
    return trail if trail and isinstance(model, Model) and trail.edition == model._edition else None


def leave_trail(model: Model | Problem, result: Findings, trail: Trail | None) -> None:
    if isinstance(model, Model) and result.parameters:
        trail = trail or Trail(model._edition)
        if result.stats.nodes:
            trail = replace(trail, nodes=result.stats.nodes, seconds=result.stats.seconds)
        _TRAILS[result] = trail

"""A CVaR is at least the mean under any weights on a tail, and such a mean has no threshold to branch on.

With the weights of the best plan's own tail that bound is exact at this plan, and often at the optimum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.methods.averse.site import Averse
from gossip_jax.methods.primal.given import Known
from gossip_jax.model import Source, Terms
from gossip_jax.model.points import bracket, costs_of, fixed
from gossip_jax.model.problem import Risk
from gossip_jax.runtime import Paid, Step, relative_gap

_ROUNDING = 1e-10  # relative, of the weights and of a mean under them


def worst_weights(risk: Risk, costs: np.ndarray) -> np.ndarray:
    """Return the probabilities (scenarios,) under which the mean of these costs is their risk."""
    probabilities = risk.neutral.probabilities
    order = np.argsort(-costs, kind="stable")
    most = probabilities[order] / (1 - risk.alpha)
    tail = np.empty(len(costs))
    tail[order] = np.clip(probabilities.sum() - (np.cumsum(most) - most), 0.0, most)
    return (1 - risk.weight) * probabilities + risk.weight * tail


@dataclass(frozen=True)
class TailWeights(Step[Averse]):
    name = "tail_weights"

    rounds: int = 4  # solves of the neutral problem, of which the first has its own probabilities
    gap_share: float = 0.5  # of the allowed gap, in each; the rest is for the tail's change
    limit_share: float = 0.5  # of the time and the nodes that are left, so that the search can take over

    def applies(self, site: Averse) -> bool:
        """Leave out continuous plans, whose tail never settles, and linear models, which gain little."""
        problem = site.problem
        options = site.options
        is_free = options.method == "auto" and options.callback is None and problem.source == Source.MODEL
        is_nonlinear = any(isinstance(step, Terms) for group in problem.groups for step in group.tape.steps)
        return is_free and is_nonlinear and not problem.links and bool(problem.first_stage_integer[:-1].all())

    def run(self, site: Averse) -> Iterator[Known | Paid]:
        risk = site.problem.risk
        assert risk is not None
        neutral = risk.neutral
        options = replace(site.options, rel_gap=self.gap_share * site.options.rel_gap)
        limits = site.limits
        best = None
        cost, bound = math.inf, -math.inf
        with limits.at_most(
            int(self.limit_share * limits.nodes_left), self.limit_share * limits.seconds_left
        ):
            weights = neutral.probabilities
            for _ in range(self.rounds):
                found = site.search(replace(neutral, probabilities=weights), best, options)
                if found.objective is None:
                    break
                bound = max(bound, bracket(found)[0] - _ROUNDING * (weights @ abs(costs_of(found))))
                if not weights.all():  # some scenarios' recourse was left to chance
                    scored = site.search(fixed(neutral, found.first_stage), None, options)
                    found = found if scored.objective is None else scored
                weights = worst_weights(risk, costs_of(found))
                is_better = weights @ costs_of(found) < cost
                if is_better:
                    best = replace(found, probabilities=neutral.probabilities)
                    cost = weights @ costs_of(found)
                assert best is not None
                yield Known(best, bound)
                if relative_gap(cost, bound) <= site.options.rel_gap or not is_better:
                    break
        yield Paid(best is not None and relative_gap(cost, bound) <= site.options.rel_gap)

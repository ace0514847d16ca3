"""The user's initial values: as they are, and as the start of a local solve."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal import Opening, Plan, columns_of, whole_minimum
from gossip_jax.methods.primal.inputs import input_bounds
from gossip_jax.nlp import COLD, WARM
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class InitialValues(Step[Opening]):
    name = "initial_values"
    phase = "local search"

    largest: int = 30_000  # columns, up to which the local solve takes seconds at most
    level: float = 0.1 * COLD  # of the barrier, from values that are not feasible

    def applies(self, site: Opening) -> bool:
        return any(group.start is not None for group in site.primal.scenarios.problem.groups)

    def run(self, site: Opening) -> Iterator[Plan]:
        scenarios = site.primal.scenarios
        problem = scenarios.problem
        first = len(scenarios.integer)
        given = [np.full_like(g.lo[:1], np.nan) if g.start is None else g.start for g in problem.groups]
        point = np.fmax.reduce([table[0, :first] for table in given])
        inputs = []
        for group, table in zip(problem.groups, given, strict=True):
            table = np.hstack([np.broadcast_to(point, (len(table), first)), table[:, first:]])
            table = np.where(np.isfinite(table), table, 0.0)
            inputs.append(
                np.clip(np.where(group.integer, table.round(), table), *input_bounds(problem, group))
            )
        yield Plan(inputs[0][0, :first], inputs)
        if scenarios.is_nonlinear and columns_of(problem) <= self.largest:
            level = WARM if site.primal.latest_value < np.inf else self.level
            plan = whole_minimum(scenarios, inputs, level, insist=True)
            yield plan._replace(repair=scenarios.count > 1 and bool(np.isfinite(point).all()))

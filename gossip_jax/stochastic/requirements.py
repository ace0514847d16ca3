"""What a problem requires, by name, and the problem of meeting only some of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.model import Formulation, Input, OrderedSet, Problem, graph
from gossip_jax.model.problem import Numbered
from gossip_jax.model.reformulation.build import build_problem
from gossip_jax.model.sos import with_sets, without_sets
from gossip_jax.model.subsets import some_members
from gossip_jax.model.undefined import critical_operand
from gossip_jax.model.unknowns import Unknown

OBJECTIVE = "the objective's domain"


@dataclass(frozen=True)
class Selection:
    scenarios: Sequence[int]
    constraints: Sequence[str]
    bounds: Sequence[tuple[str, str]]  # a scalar variable's name, and "lower" or "upper"


def _widest(x: Input) -> tuple[float, float]:
    """Return the range that a variable has by its kind. An integer within 0 and 1 is a binary."""
    is_binary = x.integer and graph.always((x.lo >= 0) & (x.hi <= 1))
    return (0.0, 1.0) if is_binary else (-np.inf, np.inf)


def _restricts(objective: graph.Node) -> bool:
    uses = (critical_operand(node)[1] for node in graph.nodes_under([objective]))
    return any(use and use.is_partial for use in uses)


class Requirements:
    def __init__(self, problem: Problem) -> None:
        self._given = problem
        self._groups = list(map(without_sets, problem.formulations))
        self.links = {row.name for row in problem.formulations[0].links}
        constraints = []
        bounds = []
        for written, sets in self._groups:
            constraints += [OBJECTIVE] if _restricts(written.objective) else []
            constraints += [row.name for row in (*written.rows, *written.links)] + [
                each.name for each in sets
            ]
            for x in written.inputs:
                ends = zip(("lower", "upper"), (x.lo, x.hi), _widest(x), strict=True)
                sides = [side for side, end, widest in ends if not graph.always(end == widest)]
                bounds += [] if isinstance(x.node, Unknown) else [(x.name, side) for side in sides]
        self.all = Selection(
            range(problem.scenarios), [*dict.fromkeys(constraints)], [*dict.fromkeys(bounds)]
        )

    def problem(self, kept: Selection) -> Problem:
        """Return the problem of finding any point that meets the selection."""
        given = self._given
        chosen = np.zeros(given.scenarios, bool)
        chosen[kept.scenarios] = True
        numbers = np.cumsum(chosen) - 1
        formulations = []
        for written, sets in self._groups:
            if len(members := np.flatnonzero(chosen[written.scenarios])):
                own = _only(written, sets, members, kept)
                formulations.append(replace(own, scenarios=numbers[own.scenarios]))
        count = len(kept.scenarios)
        probabilities = given.probabilities if chosen.all() else np.full(count, 1 / count)
        staged = given.name, False, probabilities, Numbered(count), given.first_stage
        return build_problem(*staged, formulations, stage_hint=given.stage_hint)


def _only(written: Formulation, sets: list[OrderedSet], members: np.ndarray, kept: Selection) -> Formulation:
    constraints = set(kept.constraints)
    bounds = set(kept.bounds)

    def loosened(x: Input) -> Input:
        lo, hi = (x.lo, x.hi) if isinstance(x.node, Unknown) else _widest(x)
        lo = x.lo if (x.name, "lower") in bounds else lo
        hi = x.hi if (x.name, "upper") in bounds else hi
        return x._replace(lo=lo, hi=hi)

    written = replace(
        written,
        inputs=list(map(loosened, written.inputs)),
        objective=graph.weighted_sum([written.objective], [0.0])
        if OBJECTIVE in constraints
        else graph.constant(0.0),
        rows=[row for row in written.rows if row.name in constraints],
        links=tuple(row for row in written.links if row.name in constraints),
    )
    return with_sets(some_members(written, members), [each for each in sets if each.name in constraints])

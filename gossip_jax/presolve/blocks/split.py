"""The step that turns a flat problem into one with scenarios, and the way back to the user's variables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import Problem, Source, Variable
from gossip_jax.presolve.blocks import definitions, search
from gossip_jax.presolve.blocks.assembly import assemble
from gossip_jax.presolve.blocks.flat import Flat, Form
from gossip_jax.presolve.blocks.linking import incidence
from gossip_jax.presolve.blocks.partition import Partition
from gossip_jax.presolve.sites import OneScenario
from gossip_jax.runtime import Findings, Status, Step
from gossip_jax.tolerances import FEASIBILITY

F = TypeVar("F", bound=Findings)

_SAME_COST = 1e-9  # relative to the scenarios' costs: the two forms differ by rounding alone


@dataclass(frozen=True)
class FindScenarios(Step[OneScenario]):
    name = "blocks"

    fewest_variables: int = 12  # below this, one tree is quicker than any decomposition

    def run(self, site: OneScenario) -> Iterator["ScenarioSplit"]:
        if split := self.split(site.problem, site.wanted, site.start):
            yield split

    def split(self, given: Problem, wanted: bool, start: np.ndarray | None) -> "ScenarioSplit | None":
        """None if the problem has its stages already, or no blocks worth having.

        `wanted` says that the user chose a decomposition method or MPI. `start` is a first stage of `given`.
        """
        group = given.groups[0]
        if group.written is None:
            return None
        free = np.count_nonzero(group.lo < group.hi)
        staged = bool(given.first_stage and group.recourse)
        if not free or (given.stage_hint is None and (staged or free < self.fewest_variables)):
            return None
        flat = Flat(group, group.written)
        hint = set(given.stage_hint or ())
        hinted = flat.variable_of[[x.name in hint for x in group.written.inputs]]
        defined = definitions.substitute(flat, set(hinted.tolist()))
        if np.any(flat.lo > flat.hi) or (items := incidence(flat)) is None:
            return None
        if given.stage_hint is None:
            partition = search.likeliest(flat, items, wanted)
        else:
            partition = search.as_hinted(flat, items, np.isin(np.arange(flat.size), hinted))
        try:
            return None if partition is None else ScenarioSplit(given, partition, defined, start)
        except ModelError:  # a fault that shows once the blocks are rescaled is for the flat model to report
            return None


class ScenarioSplit:
    """`problem` is the given one with its blocks as scenarios, and `start` a first stage of it, if given."""

    def __init__(
        self, given: Problem, partition: Partition, defined: dict[int, Form], start: np.ndarray | None
    ) -> None:
        self._given, self._partition, self._defined = given, partition, defined
        flat, self.start = partition.flat, None
        if start is not None:
            flat.start[flat.variable_of[: len(start)]] = start
            values = flat.start[partition.linking]
            if not np.isnan(values).any():
                self.start = np.clip(values, flat.lo[partition.linking], flat.hi[partition.linking])
                self.start = np.where(flat.integer[partition.linking], np.rint(self.start), self.start)
        self.problem = replace(assemble(given.name, given.maximize, partition), source=Source.BLOCKS)

    @property
    def summary(self) -> str:
        partition = self._partition
        names = [partition.flat.names[x] for x in partition.linking]
        listed = f" ({', '.join(names[:3] + ['...'] * (len(names) > 3))})" if names else ""
        return (
            f"Found {self.problem.scenarios} blocks of {_counted(len(partition.families), 'structure')}, "
            f"linked by {_counted(len(names), 'variable')}{listed}."
        )

    def restored(self, result: F) -> F | None:
        """The result for the given problem. None if it fails there, as when a dropped bound matters."""
        given, message = self._given, f"{result.message} {self.summary}"
        if result.status == Status.infeasible and given.source == Source.PLAN:
            message = f"This first stage leaves no feasible point. {self.summary}"
        flat_result = replace(result, message=message, probabilities=given.probabilities)
        if result.objective is None:
            return flat_result
        defined, flat = list(self._defined), self._partition.flat
        if result.status == Status.unbounded and np.isfinite([flat.lo[defined], flat.hi[defined]]).any():
            return None
        point, (group,) = self.point(result), given.groups
        (cost,), (violation,) = group.check(np.zeros(1, int), point[None])
        scale = max(result.probabilities @ np.abs(np.asarray(result.scenario_objectives)), 1.0)
        error = abs((-cost if given.maximize else cost) - result.objective)
        if not (violation <= FEASIBILITY and error <= _SAME_COST * scale):
            return None
        return replace(
            flat_result,
            first_stage={x.name: _values(x, point) for x in given.first_stage},
            recourse={x.name: _values(x, point)[None] for x in group.recourse},
            scenario_objectives=np.array([result.objective]),
        )

    def point(self, result: Findings) -> np.ndarray:
        """The given problem's inputs, from a result of `problem`."""
        partition, flat = self._partition, self._partition.flat
        point = np.clip(0.0, flat.lo, flat.hi)  # for the variables that nothing uses
        point = np.where(flat.integer, np.where(point > 0, np.ceil(point), np.floor(point)), point)
        point[partition.linking] = result.first_stage["linking"]
        for k, (family, group) in enumerate(zip(partition.families, self.problem.groups, strict=True)):
            columns = np.array([reading.variables for reading in family], dtype=int)
            point[columns] = result.recourse[str(k)][group.scenarios]
        definitions.fill(flat, self._defined, point)
        return point[flat.variable_of]


def _values(variable: Variable, point: np.ndarray) -> np.ndarray:
    return point[variable.start : variable.start + math.prod(variable.shape)].reshape(variable.shape) + 0.0


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"

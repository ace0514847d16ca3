"""The step that turns a flat problem into one with scenarios, and the way back to the user's variables."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from gossip_jax.errors import ModelError
from gossip_jax.model import Problem, Source, some
from gossip_jax.model.points import F, bracket, costs_of, with_point
from gossip_jax.presolve.blocks import definitions, search
from gossip_jax.presolve.blocks.assembly import assemble
from gossip_jax.presolve.blocks.flat import Flat, Form
from gossip_jax.presolve.blocks.linking import incidence
from gossip_jax.presolve.blocks.long_rows import are_across_scenarios, without_long_rows
from gossip_jax.presolve.blocks.partition import Partition
from gossip_jax.presolve.sites import OneScenario
from gossip_jax.runtime import Findings, Status, Step
from gossip_jax.tolerances import FEASIBILITY

_SAME_COST = 1e-9  # relative to the scenarios' costs: the two forms differ by rounding alone
_NAMES_SHOWN = 3  # of linking variables, in the result's message


@dataclass(frozen=True)
class FindScenarios(Step[OneScenario]):
    name = "blocks"
    fewest_variables: int = 12  # below this, one tree is quicker than any decomposition

    def applies(self, site: OneScenario) -> bool:
        given = site.problem
        group = given.groups[0]
        free = np.count_nonzero(group.lo < group.hi)
        if not free:
            return False
        staged = given.first_stage and group.recourse
        return given.stage_hint is not None or bool(not staged and free >= self.fewest_variables)

    def run(self, site: OneScenario) -> Iterator["ScenarioSplit"]:
        given = site.problem
        group = given.groups[0]
        (written,) = given.formulations
        flat = Flat(group, written)
        hint = set(given.stage_hint or ())
        hinted = flat.variable_of[[x.name in hint for x in written.inputs]]
        defined = definitions.substitute(flat, set(hinted.tolist()))
        items = incidence(flat)
        if items is None or np.any(flat.lo > flat.hi):
            return

        def searched(flat: Flat, items: csr_array | None) -> Partition | None:
            if items is None:
                return None
            if given.stage_hint is None:
                return search.likeliest(flat, items, site.wanted)
            return search.as_hinted(flat, items, np.isin(np.arange(flat.size), hinted))

        linked = without_long_rows(flat, items) if site.may_link else None
        partition = searched(linked, incidence(linked)) if linked else None
        if not (partition and (site.wanted or len(partition.linking)) and are_across_scenarios(partition)):
            partition = searched(flat, items)
        if partition is not None:
            with suppress(ModelError):  # a fault in the rescaled blocks is for the flat model to report
                yield ScenarioSplit(given, partition, defined, site.start)


class ScenarioSplit:
    """`problem` is the given one with its blocks as scenarios, and `start` a first stage of it, if given."""

    def __init__(
        self, given: Problem, partition: Partition, defined: dict[int, Form], start: np.ndarray | None
    ) -> None:
        self._given = given
        self._partition = partition
        self._defined = defined
        self.start = None
        flat = partition.flat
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
        shown = names if len(names) <= _NAMES_SHOWN else [*names[:_NAMES_SHOWN], "..."]
        listed = f" ({', '.join(shown)})" if names else ""
        if links := [link.name for link in partition.flat.links]:
            listed += f" and {_counted(len(links), 'constraint')} ({some(links, _NAMES_SHOWN)})"
        return (
            f"Found {self.problem.scenarios} blocks of {_counted(len(partition.families), 'structure')}, "
            f"linked by {_counted(len(names), 'variable')}{listed}."
        )

    def restored(self, result: F) -> F | None:
        """Return the given problem's result, or None if it fails there, as when a dropped bound matters."""
        given = self._given
        message = f"{result.message} {self.summary}"
        if result.status == Status.infeasible and given.source == Source.PLAN:
            message = f"This first stage leaves no feasible point. {self.summary}"
        flat_result = replace(result, message=message, probabilities=given.probabilities)
        if result.objective is None:
            return flat_result
        defined = list(self._defined)
        flat = self._partition.flat
        if result.status == Status.unbounded and np.isfinite([flat.lo[defined], flat.hi[defined]]).any():
            return None
        point = self.point(result)
        (group,) = given.groups
        (cost,), (violation,) = group.check(np.zeros(1, int), point[None])
        scale = max(result.probabilities @ np.abs(costs_of(result)), 1.0)
        error = abs(cost - bracket(result)[1])
        if not (violation <= FEASIBILITY and error <= _SAME_COST * scale):
            return None
        first = point[: len(given.first_stage_integer)]
        return with_point(flat_result, given, first, [point[None]], np.array([bracket(result)[1]]))

    def point(self, result: Findings) -> np.ndarray:
        """Return the given problem's inputs, from a result of `problem`."""
        partition = self._partition
        flat = partition.flat
        point = np.clip(0.0, flat.lo, flat.hi)  # for the variables that nothing uses
        point = np.where(flat.integer, np.where(point > 0, np.ceil(point), np.floor(point)), point)
        point[partition.linking] = result.first_stage["linking"]
        for k, (family, group) in enumerate(zip(partition.families, self.problem.groups, strict=True)):
            columns = np.array([reading.variables for reading in family], dtype=int)
            point[columns] = result.recourse[str(k)][group.scenarios]
        definitions.fill(flat, self._defined, point)
        return point[flat.variable_of]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"

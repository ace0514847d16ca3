"""The scenario subproblems of one solve. Each rank holds and works on its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.forest.incumbents import Proven
from gossip_jax.forest.starts import polish
from gossip_jax.forest.steps.delegation import forest_for
from gossip_jax.forest.steps.suspects import Suspects
from gossip_jax.forest.tree_batch import Tools, TreeBatch
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.restriction import Restriction
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.methods.cuts.local_tangents import LocalTangents
from gossip_jax.methods.memory import in_blocks
from gossip_jax.methods.state.cuts import Cuts
from gossip_jax.methods.state.first_stage import FirstStage, distinct, nearest
from gossip_jax.methods.state.global_bounds import GlobalBounds, Solution
from gossip_jax.methods.state.region import Boxes, Region
from gossip_jax.methods.state.share import Share
from gossip_jax.model.problem import Group, Problem
from gossip_jax.operations.record import Interval
from gossip_jax.presolve.nearness import NearScenarios
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.runtime.interrupts import interruptible
from gossip_jax.runtime.limits import Stopped
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.pacing import paced
from gossip_jax.runtime.schedule import Schedule
from gossip_jax.solvers.highs import LinearRows, stacked
from gossip_jax.tolerances import INTEGRALITY


@dataclass(eq=False)
class Block:
    """Some of this rank's members of one group, and what they carry from one solve to the next."""

    group: Group
    system: System

    def __post_init__(self) -> None:
        members, structure = self.system.members, self.system.structure
        self.best = np.full((members, structure.columns), np.nan)  # each member's latest feasible point
        self.suspects = np.zeros(0, int)  # the members that were infeasible most recently
        self.basis: np.ndarray | None = None  # (members, columns + relaxed rows): of their last cuts

    def start_from(self, x: np.ndarray, usable: np.ndarray) -> None:
        """Remember for each member its point in `x`, or if that is not `usable` the next one that is."""
        if len(known := np.flatnonzero(usable)):
            self.best[:] = x[known[np.minimum(np.searchsorted(known, np.arange(len(x))), len(known) - 1)]]

    @property
    def members(self) -> np.ndarray:
        """(members,): their places in the group."""
        assert self.system.origin is not None
        return self.system.origin.members

    @cached_property
    def restriction(self) -> Restriction:
        return Restriction(self.system)

    @cached_property
    def master_rows(self) -> np.ndarray:
        """(rows,): the first-stage rows whose coefficients all members share."""
        system, pattern = self.system, self.system.structure.pattern
        return system.first_stage_rows & (
            np.bincount(pattern.row, system.coefficients.varies, pattern.shape[0]) == 0
        )


class Subproblems:
    def __init__(
        self, problem: Problem, options: Options, backend: Backend, schedule: Schedule, bounds: GlobalBounds
    ) -> None:
        self.backend, runtime = backend, backend.runtime
        self.problem, self.options, self.runtime, self.bounds = problem, options, runtime, bounds
        self.schedule = schedule
        self.probabilities, self.integer = problem.probabilities, problem.first_stage_integer
        self.blocks: list[Block] = []
        with interruptible(runtime.limits):
            for group in paced(problem.groups):
                self._add_blocks(group)
        self.share = Share(
            [block.system.scenarios for block in self.blocks], self.probabilities, runtime.comm
        )
        self._tools: dict[str, Tools] = {}
        lo, hi = problem.first_stage_bounds
        self.root = Region(lo, hi, Boxes([Interval(b.system.lo, b.system.hi) for b in self.blocks], len(lo)))

    def _add_blocks(self, group: Group) -> None:
        runtime = self.runtime
        own = np.flatnonzero(group.scenarios % runtime.comm.size == runtime.comm.rank)
        if step := self.schedule.find(NearScenarios):
            start, given, own = runtime.limits.seconds, own, step.ordered(group, own)
            self.schedule.count(step, not np.array_equal(given, own), runtime.limits.seconds - start)
        for members in paced(in_blocks(own, group, self.backend.gpu), stride=1):
            self.blocks.append(Block(group, self._presolved(lift(self.problem, group, members))))

    def _presolved(self, system: System) -> System:
        for step in self.schedule.of(Presolver):
            if self.runtime.limits.expired():
                break
            start, reduced = self.runtime.limits.seconds, system
            with suppress(Stopped):  # the search meets the same limit, and has a result to give
                reduced = step.reduce(system, self.backend)
            self.schedule.count(step, reduced is not system, self.runtime.limits.seconds - start)
            system = reduced
        return replace(system)  # without the tables that presolve has cached

    @cached_property
    def first_stage(self) -> FirstStage:
        """With the rows that the scenarios leave to the master, each once."""
        parts = []
        for block in self.blocks:
            system, own = block.system, block.master_rows
            matrix = system.structure.pattern.matrix(system.coefficients.first)[own][:, : len(self.integer)]
            parts.append(LinearRows(matrix, system.row_lo.max(axis=0)[own], system.row_hi.min(axis=0)[own]))
        rows = distinct(stacked([part for ranks in self.runtime.comm.gather(parts) for part in ranks]))
        held = len(self.share.scenarios)
        places = np.argsort(np.argsort(self.share.gathered(np.arange(held) / held), kind="stable"))
        return FirstStage(rows, self.integer, self.probabilities, self.share, places[self.share.scenarios])

    def nearest(self, region: Region, feasibility: list[Cuts], target: np.ndarray) -> np.ndarray | None:
        """A first stage in the region that is integral and meets the linear rows, close to `target`."""
        box, width = Interval(region.lo, region.hi), self.root.hi - self.root.lo
        return nearest(self.first_stage, box, feasibility, target, width, self.runtime)

    def _concatenated(self, parts: list[np.ndarray]) -> np.ndarray:
        return joined([part for ranks in self.runtime.comm.gather(parts) for part in ranks])

    def by_scenario(self, parts: list[np.ndarray]) -> np.ndarray:
        """One table over all scenarios, from each rank's tables by block."""
        return self._concatenated(parts).take(self.share.order, axis=0)

    def by_group(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """One table (members, items) for each of the problem's groups, from each rank's tables by block."""
        groups, tables = self.problem.groups, {}
        own = [(groups.index(b.group), b.members, part) for b, part in zip(self.blocks, parts, strict=True)]
        for k, members, part in (entry for ranks in self.runtime.comm.gather(own) for entry in ranks):
            if k not in tables:
                tables[k] = np.empty((len(groups[k].scenarios), part.shape[1]))
            tables[k][members] = part
        return [tables[k] for k in range(len(groups))]

    def tools(self, structure: Structure) -> Tools:
        if structure.key not in self._tools:
            self._tools[structure.key] = Tools(Kernels(structure, self.backend), self.schedule)
        return self._tools[structure.key]

    def systems(self, region: Region) -> list[System]:
        return list(self.each_system(region))

    def each_system(self, region: Region) -> Iterator[System]:
        """Block by block, so that only one copy of the boxes need be alive."""
        for block, box in zip(paced(self.blocks, stride=1), region.clipped(), strict=True):
            yield block.system.within(box)

    def trees(self, system: System, lower: np.ndarray | None, prices: np.ndarray | None = None) -> TreeBatch:
        """A tree for each member, whose points are held against its bound."""
        batch = TreeBatch(system, self.tools(system.structure), lower, prices)
        batch.incumbents.proven = Proven(batch.store, batch.floor, self.bounds.least_tolerance)
        return batch

    def free(self, region: Region, lower: np.ndarray | None, multipliers: np.ndarray | None) -> Forest:
        """The search in which each scenario chooses its own first stage, at the price of `multipliers`.

        Here and in `fixed`, `lower` is a held table of bounds that are known already.
        """
        batches = []
        for block, system, own in zip(
            self.blocks, self.each_system(region), self.share.by_block(lower), strict=True
        ):
            prices = None if multipliers is None else multipliers[system.scenarios]
            batches.append(self.trees(system, own, prices))
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            batches[-1].incumbents.offer(
                known, np.clip(block.best[known], system.lo[known], system.hi[known])
            )
            if step := self.schedule.find(LocalTangents):
                self.schedule.count(step, batches[-1].touch(step.spread))
        return forest_for(batches, self.probabilities, self.runtime, self.options.subsolver)

    def fixed(
        self, region: Region, point: np.ndarray, lower: np.ndarray | None = None, leeway: float = 0.0
    ) -> Forest:
        """The search with the first stage at `point`. Whatever it finds goes to the global bounds."""
        # A binary of 1e-7 would pass the checker and open a big-M row.
        point = np.where(self.integer & (np.abs(point - point.round()) <= INTEGRALITY), point.round(), point)
        batches = []
        for block, system, own in zip(
            self.blocks, self.each_system(region), self.share.by_block(lower), strict=True
        ):
            system = block.restriction.at(system, point, leeway)
            batches.append(self.trees(system, own))
            batches[-1].suspects = block.suspects
        forest = forest_for(batches, self.probabilities, self.runtime, self.options.subsolver)

        def solution() -> Solution:  # naming the forest here would keep it alive in a cycle
            self.remember(batches, point)
            inputs = [batch.system.inputs_of(batch.incumbents.x).copy() for batch in batches]
            return Solution(point, inputs, [batch.incumbents.cost.copy() for batch in batches])

        def offer(totals: Totals) -> None:
            self.bounds.offer(totals.upper, solution)
            if totals.lower == np.inf and (step := self.schedule.find(Suspects)):
                for block, batch in zip(self.blocks, batches, strict=True):
                    block.suspects = step.updated(batch, block.suspects)

        forest.on_step.append(offer)
        return forest

    def remember(self, batches: list[TreeBatch], point: np.ndarray | None = None) -> None:
        """Keep a search's points as starts for later ones; `point` is its first stage, if that was fixed."""
        for block, batch in zip(self.blocks, batches, strict=True):
            known = np.isfinite(batch.incumbents.value)
            found = slice(None) if known.all() else known
            x = batch.incumbents.x[found]
            block.best[found] = (
                x if point is None else block.restriction.widened(x, point, block.best.shape[1])
            )

    def restart(self, forest: Forest) -> None:
        """Search locally from the remembered points, in a forest whose first stage is fixed."""
        for block, batch in zip(paced(self.blocks, stride=1), forest.batches, strict=True):
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            x = block.best[known][:, block.restriction.columns]
            batch.incumbents.offer(known, x)
            polish(batch.incumbents, known, x)

"""This rank's scenarios, lifted and presolved in blocks, and the way to tables over all scenarios."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from gossip_jax.forest import Tools, next_known
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System, joined
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.restriction import Restriction
from gossip_jax.methods.memory import in_blocks
from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.first_stage import FirstStage, distinct, nearest
from gossip_jax.methods.state.region import RecourseRanges, Region
from gossip_jax.methods.state.share import Share
from gossip_jax.model import Group, Problem
from gossip_jax.operations import Interval
from gossip_jax.presolve.sites import Presolving, Unordered
from gossip_jax.runtime import Schedule, Stopped, paced
from gossip_jax.runtime.interrupts import interruptible
from gossip_jax.solvers.highs import LinearRows, stacked

T = TypeVar("T")


@dataclass(eq=False)
class Block:
    """Some of this rank's members of one group, and the warm starts that they carry between searches."""

    group: Group
    system: System

    def __post_init__(self) -> None:
        self.best = np.full(self.system.lo.shape, np.nan)  # each member's latest feasible point
        self.failed = np.zeros(0, int)  # the members that were infeasible most recently
        self.basis: np.ndarray | None = None  # (members, columns + relaxed rows): of their last cuts

    def start_from(self, x: np.ndarray, usable: np.ndarray) -> None:
        """Remember for each member its point in `x`, or if that is not `usable` the next one that is."""
        if usable.any():
            self.best[:] = x[next_known(usable, np.arange(len(x)))]

    @property
    def members(self) -> np.ndarray:
        """Return their places in the group."""
        assert self.system.origin is not None
        return self.system.origin.members

    @cached_property
    def restriction(self) -> Restriction:
        return Restriction(self.system)

    @cached_property
    def master_rows(self) -> np.ndarray:
        """Mark the first-stage rows whose coefficients all members share."""
        pattern = self.system.structure.pattern
        varying = np.bincount(pattern.row, self.system.coefficients.varies, pattern.shape[0])
        return self.system.first_stage_rows & (varying == 0)


class Scenarios:
    def __init__(self, problem: Problem, backend: Backend, schedule: Schedule) -> None:
        self.problem = problem
        self.count = problem.scenarios
        self.probabilities = problem.probabilities
        self.integer = problem.first_stage_integer
        self.schedule = schedule
        self.runtime = backend.runtime
        self.comm = backend.runtime.comm
        self.backend = backend
        self._tools: dict[str, Tools] = {}
        with interruptible(self.runtime.limits):
            self.blocks = [block for group in paced(problem.groups) for block in self._blocks(group)]
        self.share = Share([block.system.scenarios for block in self.blocks], self.probabilities, self.comm)
        boxes = [Interval(block.system.lo, block.system.hi) for block in self.blocks]
        self.root = Region(*problem.first_stage_bounds, RecourseRanges(boxes, len(self.integer)))

    def _blocks(self, group: Group) -> Iterator[Block]:
        own = np.flatnonzero(group.scenarios % self.comm.size == self.comm.rank)
        self.schedule.run(site := Unordered(group, own))
        order = own if site.found is None else site.found
        for members in paced(in_blocks(order, group, self.backend.gpu), stride=1):
            lifted = Presolving(lift(self.problem, group, members), self.backend)
            with suppress(Stopped):  # the search meets the same limit, and has a result to give
                self.schedule.run(lifted)
            yield Block(group, replace(lifted.system))  # without the tables that presolve has cached

    @cached_property
    def first_stage(self) -> FirstStage:
        """Return the first stage, with each row that the scenarios leave to the master."""
        parts = []
        for block in self.blocks:
            system = block.system
            own = block.master_rows
            matrix = system.structure.pattern.matrix(system.coefficients.first)[own][:, : system.first]
            parts.append(LinearRows(matrix, system.row_lo.max(axis=0)[own], system.row_hi.min(axis=0)[own]))
        rows = distinct(stacked(self._from_all_ranks(parts)))
        held = len(self.share.scenarios)
        places = np.argsort(np.argsort(self.share.gathered(np.arange(held) / held), kind="stable"))
        return FirstStage(rows, self.integer, self.probabilities, self.share, places[self.share.scenarios])

    @property
    def is_nonlinear(self) -> bool:
        return self.comm.any(any(block.system.structure.terms for block in self.blocks))

    @property
    def has_recourse_costs(self) -> bool:
        systems = (block.system for block in self.blocks)
        return self.comm.any(any(s.structure.pattern.by_row.counts[-1] > s.first for s in systems))

    def nearest(self, region: Region, feasibility: list[Cuts], target: np.ndarray) -> np.ndarray | None:
        """Return a first stage in the region that is integral and meets the linear rows, near `target`."""
        box = Interval(region.lo, region.hi)
        return nearest(self.first_stage, box, feasibility, target, self.root.width, self.runtime.limits)

    def _from_all_ranks(self, parts: list[T]) -> list[T]:
        return [part for own in self.comm.gather(parts) for part in own]

    def by_scenario(self, parts: list[np.ndarray]) -> np.ndarray:
        """Return one table over all scenarios, from each rank's tables by block."""
        return joined(self._from_all_ranks(parts)).take(self.share.order, axis=0)

    def by_group(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """Return a table (members, items) for each group, from each rank's tables by block."""
        groups = self.problem.groups
        own = [(groups.index(b.group), b.members, part) for b, part in zip(self.blocks, parts, strict=True)]
        tables = {}
        for k, members, part in self._from_all_ranks(own):
            if k not in tables:
                tables[k] = np.empty((len(groups[k].scenarios), part.shape[1]))
            tables[k][members] = part
        return [tables[k] for k in range(len(groups))]

    def by_block(self, tables: list[np.ndarray]) -> list[np.ndarray]:
        """Return the rows of this rank's blocks, from a table for each of the problem's groups."""
        return [tables[self.problem.groups.index(block.group)][block.members] for block in self.blocks]

    def best_points(self) -> list[np.ndarray]:
        return [block.best.copy() for block in self.blocks]

    def tools(self, system: System) -> Tools:
        key = system.structure.key
        if key not in self._tools:
            self._tools[key] = Tools(Kernels(system.structure, self.backend), self.schedule)
        return self._tools[key]

    def kernels(self, system: System) -> Kernels:
        return self.tools(system).kernels

    def systems(self, region: Region) -> Iterator[System]:
        """Yield each block's system over a region, so that only one copy of the boxes need be alive."""
        for block, box in zip(paced(self.blocks, stride=1), region.clipped(), strict=True):
            yield block.system.within(box)

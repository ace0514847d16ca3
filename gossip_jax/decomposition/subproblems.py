"""The scenario subproblems of one solve. Each rank works on its own; what comes back covers all scenarios."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Structure
from gossip_jax.decomposition.cuts import Cuts
from gossip_jax.decomposition.global_bounds import GlobalBounds, Solution
from gossip_jax.model.problem import Group, Problem
from gossip_jax.presolve.rlt import with_rlt_rows
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.options import Options
from gossip_jax.spatial.delegation import forest_for
from gossip_jax.spatial.forest import Forest, Totals
from gossip_jax.spatial.kernels import Kernels, prepare, spread_points
from gossip_jax.spatial.lifting import lift
from gossip_jax.spatial.restriction import Restriction
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tangents import with_moved_tangents
from gossip_jax.spatial.tree_batch import Tools, TreeBatch
from gossip_jax.tolerances import INTEGRALITY

_TANGENT_PASSES = 3
_SUSPECTS, _MANY_MEMBERS = 8, 100  # with fewer members, settling suspects first saves nothing


class Region(NamedTuple):
    """A first-stage box, and the ranges within which each scenario's columns lie while it holds."""

    lo: np.ndarray  # (first-stage scalars,)
    hi: np.ndarray
    boxes: list[Interval]  # for each of this rank's blocks: (members, columns)

    def narrowed(self, lo: np.ndarray, hi: np.ndarray) -> "Region":
        return Region(np.maximum(self.lo, lo), np.minimum(self.hi, hi), self.boxes)


class Relaxed(NamedTuple):
    """Every scenario's LP over one first-stage box."""

    cuts: Cuts  # (scenarios,): with a constant of -inf where the LP is infeasible
    fences: Cuts  # from the infeasible ones
    owners: np.ndarray  # (fences,): their scenarios
    x: list[np.ndarray]  # for each of this rank's blocks: (members, columns)


@dataclass(eq=False)
class Block:
    """This rank's members of one group, and what they carry from one solve to the next."""

    group: Group
    system: System

    def __post_init__(self) -> None:
        members, structure = self.system.members, self.system.structure
        self.best = np.full((members, structure.columns), np.nan)  # each member's latest feasible point
        self.suspects = np.zeros(0, int)  # the members that were infeasible most recently
        self.basis = np.zeros((members, sum(structure.relaxed.shape)), np.int8)

    def suspect(self, batch: TreeBatch) -> None:
        """Remember the members whose infeasibility took most work to prove."""
        if self.system.members >= _MANY_MEMBERS:
            failed = np.flatnonzero(batch.lower == np.inf)
            failed = failed[np.argsort(-batch.spent[failed], kind="stable")[:2]]
            self.suspects = np.concatenate([failed, self.suspects[~np.isin(self.suspects, failed)]])[
                :_SUSPECTS
            ]

    @cached_property
    def restriction(self) -> Restriction:
        return Restriction(self.system)

    @cached_property
    def master_rows(self) -> np.ndarray:
        """(rows,): the first-stage rows whose coefficients all members share."""
        system, pattern = self.system, self.system.structure.pattern
        varying = np.any(system.values != system.values[:1], axis=0)
        return system.first_stage_rows & (np.bincount(pattern.row, varying, pattern.shape[0]) == 0)


def _integral(structure: Structure, box: Interval) -> Interval:
    """The integral box around one that is fractional, or only nudged."""
    whole = structure.integer[:, None]
    return Interval(
        np.where(whole, np.floor(box.lo + 0.01), box.lo), np.where(whole, np.ceil(box.hi - 0.01), box.hi)
    )


class Subproblems:
    def __init__(self, problem: Problem, options: Options, budget: Budget, bounds: GlobalBounds) -> None:
        self.problem, self.options, self.budget, self.bounds = problem, options, budget, bounds
        self.probabilities, self.integer = problem.probabilities, problem.first_stage_integer
        self.blocks: list[Block] = []
        for group in problem.groups:
            members = np.flatnonzero(group.scenarios % budget.comm.size == budget.comm.rank)
            if len(members):
                system = lift(problem, group, members)
                self.blocks.append(Block(group, with_rlt_rows(system) if options.rlt else system))
        self._order = np.argsort(self._concatenated([block.system.scenarios for block in self.blocks]))
        self._tools: dict[str, Tools] = {}
        lo, hi = problem.first_stage_bounds
        self.root = Region(lo, hi, [Interval(block.system.lo, block.system.hi) for block in self.blocks])

    def _concatenated(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([part for ranks in self.budget.comm.gather(parts) for part in ranks])

    def by_scenario(self, parts: list[np.ndarray]) -> np.ndarray:
        """One table over all scenarios, from each rank's tables by block."""
        return self._concatenated(parts)[self._order]

    def by_group(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """One table (members, items) for each of the problem's groups, from each rank's tables by block."""
        groups, tables = self.problem.groups, {}
        own = [
            (groups.index(b.group), b.system.scenarios, part)
            for b, part in zip(self.blocks, parts, strict=True)
        ]
        for k, scenarios, part in (entry for ranks in self.budget.comm.gather(own) for entry in ranks):
            if k not in tables:
                tables[k] = np.empty((len(groups[k].scenarios), part.shape[1]))
            tables[k][np.searchsorted(groups[k].scenarios, scenarios)] = part
        return [tables[k] for k in range(len(groups))]

    def tools(self, structure: Structure) -> Tools:
        if structure.key not in self._tools:
            kernels = Kernels(structure, self.budget, self.options.lp_engine)
            self._tools[structure.key] = Tools(kernels, self.options.ipopt)
        return self._tools[structure.key]

    def expect(self, passes: int) -> None:
        """Announce passes over the scenarios, of cuts and of primal nodes, to compile for both at once."""
        plans = []
        for block in self.blocks:
            whole, lanes = block.system.structure, passes * block.system.members
            plans.append(
                (self.tools(whole).kernels, {"lp": lanes, "propagate": lanes * bool(len(whole.curved))})
            )
            plans.append((self.tools(block.restriction.structure).kernels, {"lp": lanes, "propagate": lanes}))
        prepare(plans)

    def systems(self, region: Region) -> list[System]:
        systems, first = [], len(region.lo)
        for block, (lo, hi) in zip(self.blocks, region.boxes, strict=True):
            lo, hi = lo.copy(), hi.copy()
            lo[:, :first], hi[:, :first] = (
                np.maximum(lo[:, :first], region.lo),
                np.minimum(hi[:, :first], region.hi),
            )
            systems.append(block.system.within(Interval(lo, hi)))
        return systems

    def relaxed(
        self,
        region: Region,
        box: Interval,
        multipliers: np.ndarray | None = None,
        around: list[np.ndarray] | None = None,
        stride: int = 1,
    ) -> Relaxed:
        """Benders cuts that are tight over the first-stage `box` and valid over the region.

        With `around`, the terms are linearised at those points instead, and the cuts prove nothing.
        With a `stride`, only a sample of each block is solved, and the other scenarios' cuts say nothing.
        """
        self.budget.check()
        parts = [
            self._relax(block, system, box, multipliers, None if around is None else around[k], stride)
            for k, (block, system) in enumerate(zip(self.blocks, self.systems(region), strict=True))
        ]
        constant, slope, ray = (self.by_scenario([part[k] for part in parts]) for k in range(3))
        cuts = Cuts(np.where(ray, -np.inf, constant), np.where(ray[:, None], 0.0, slope))
        return Relaxed(
            cuts, Cuts(constant, slope).take(ray), np.flatnonzero(ray), [part[3] for part in parts]
        )

    def _relax(
        self,
        block: Block,
        system: System,
        box: Interval,
        multipliers: np.ndarray | None,
        around: np.ndarray | None,
        stride: int,
    ) -> tuple[np.ndarray, ...]:
        structure, first, kernels = system.structure, system.first, self.tools(system.structure).kernels
        passes = _TANGENT_PASSES if len(structure.curved) and around is None else 1

        def solve(members: np.ndarray) -> tuple[np.ndarray, ...]:
            rows = system.rows(
                members, None, None if multipliers is None else multipliers[system.scenarios[members]]
            )
            rows.lo[block.master_rows], rows.hi[block.master_rows] = -np.inf, np.inf
            domain = Interval(system.lo[members].T, system.hi[members].T)
            inner = Interval(domain.lo.copy(), domain.hi.copy())
            inner.lo[:first], inner.hi[:first] = (
                np.clip(end[:, None], *(d[:first] for d in domain)) for end in box
            )
            near = kernels.propagate(rows, _integral(structure, inner))[0] if passes > 1 else inner
            query = kernels.query(
                rows, domain, system.cost(rows), spread_points(structure, near.lo.T, near.hi.T)
            )
            query = query._replace(box=inner, basis=block.basis[members].T)
            if around is None:
                proof = with_moved_tangents(kernels, query, passes)
            else:
                guide = query.guide._replace(local=~query.guide.local, x=around[members].T)
                proof = kernels.solve(query._replace(guide=guide))
            block.basis[members] = proof.basis.T
            constant = proof.constant + np.where(proof.ray, 0.0, system.offset[members])
            constant = least(np, constant, proof.slope[first:], domain.lo[first:], domain.hi[first:])
            return constant, proof.slope[:first].T, proof.ray, proof.x.T

        if system.members > 16 and not block.basis.any():
            kernels.map(solve, 1, boxes=0)
            block.basis[:] = block.basis[0]
        sample = np.arange(0, system.members, stride)
        found = kernels.map(lambda index: solve(sample[index]), len(sample), boxes=int(passes > 1))
        if stride == 1:
            return found
        tables = [np.zeros((system.members, *part.shape[1:]), part.dtype) for part in found]
        tables[0][:] = -np.inf
        for table, part in zip(tables, found, strict=True):
            table[sample] = part
        return tuple(tables)

    def free(self, region: Region, lower: np.ndarray | None, multipliers: np.ndarray | None) -> Forest:
        """The search in which each scenario chooses its own first stage, at the price of `multipliers`."""
        batches = []
        for block, system in zip(self.blocks, self.systems(region), strict=True):
            own = (None if table is None else table[system.scenarios] for table in (lower, multipliers))
            batches.append(TreeBatch(system, self.tools(system.structure), *own))
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            batches[-1].incumbents.offer(
                known, np.clip(block.best[known], system.lo[known], system.hi[known])
            )
        return forest_for(batches, self.probabilities, self.budget, self.options.subsolver)

    def fixed(
        self, region: Region, point: np.ndarray, lower: np.ndarray | None = None, leeway: float = 0.0
    ) -> Forest:
        """The search with the first stage at `point`. Whatever it finds goes to the bounds."""
        # A binary of 1e-7 would pass the checker and open a big-M row.
        point = np.where(self.integer & (np.abs(point - point.round()) <= INTEGRALITY), point.round(), point)
        batches = []
        for block, system in zip(self.blocks, self.systems(region), strict=True):
            system = block.restriction.at(system, point, leeway)
            batches.append(
                TreeBatch(
                    system, self.tools(system.structure), None if lower is None else lower[system.scenarios]
                )
            )
            batches[-1].suspects = block.suspects
        forest = forest_for(batches, self.probabilities, self.budget, self.options.subsolver)

        def solution() -> Solution:  # naming the forest here would keep it alive in a cycle
            self.remember(batches, point)
            inputs = [batch.system.inputs_of(batch.incumbents.x).copy() for batch in batches]
            return Solution(point, inputs, [batch.incumbents.cost.copy() for batch in batches])

        def offer(totals: Totals) -> None:
            self.bounds.offer(totals.upper, solution)
            for block, batch in zip(self.blocks, batches, strict=True) if totals.lower == np.inf else ():
                block.suspect(batch)

        forest.on_step.append(offer)
        return forest

    def remember(self, batches: list[TreeBatch], point: np.ndarray | None = None) -> None:
        """Keep a search's points as starts for later ones; `point` is its first stage, if that was fixed."""
        for block, batch in zip(self.blocks, batches, strict=True):
            found = np.isfinite(batch.incumbents.value)
            x = batch.incumbents.x[found]
            block.best[found] = (
                x if point is None else block.restriction.widened(x, point, block.best.shape[1])
            )

    def restart(self, forest: Forest) -> None:
        """Search locally from the remembered points, in a forest whose first stage is fixed."""
        for block, batch in zip(self.blocks, forest.batches, strict=True):
            known = np.flatnonzero(~np.isnan(block.best[:, 0]))
            x = block.best[known][:, block.restriction.columns]
            batch.incumbents.offer(known, x)
            batch.incumbents.polish(known, x)

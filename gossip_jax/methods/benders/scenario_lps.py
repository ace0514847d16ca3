"""Every scenario's LP relaxation at one first stage: the source of Benders cuts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import constant, rows_of
from gossip_jax.kernels.batch import members_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.cuts import CutRequest, CutTables, cut_each
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.lifted import System, joined
from gossip_jax.methods.state import Block, Cuts, Region, Scenarios
from gossip_jax.operations import Interval

_PASSES = 3  # at most, with tangents moved to the last LP point
_MANY = 16  # scenarios, beyond which a neighbour's basis is a better start than a scenario's own last one


class ScenarioLps(NamedTuple):
    cuts: Cuts  # held: with a constant of -inf where the LP is infeasible
    feasibility: Cuts  # from the infeasible ones, on all ranks
    owners: np.ndarray  # (feasibility,): their scenarios
    x: list[np.ndarray]  # for each of this rank's blocks: (members, columns)

    def refutes(self, point: np.ndarray) -> bool:
        return bool(np.any(self.feasibility.below(point) > 0))


def scenario_lps(
    scenarios: Scenarios,
    region: Region,
    box: Interval,
    multipliers: np.ndarray | None = None,
    gap: float = np.inf,
    points: bool = True,
) -> ScenarioLps:
    """Return Benders cuts that are tight over the first-stage `box` and valid over the region.

    A wide `gap` between the solve's bounds allows rougher cuts. Without `points`, the LPs' are not kept.
    """
    scenarios.runtime.limits.check()
    tables = []
    for block, system in zip(scenarios.blocks, scenarios.systems(region), strict=True):
        prices = None if multipliers is None else multipliers[system.scenarios]
        asked = _request(block, box, gap, points)
        tables.append(_block_lps(scenarios.kernels(system), block, system, prices, asked))
    return _joined(scenarios, tables, len(box.lo), points)


def part_lps(
    scenarios: Scenarios, region: Region, part: Block, columns: np.ndarray, point: np.ndarray, gap: float
) -> ScenarioLps:
    """Return the cuts of one `Part` of the only block, in the first-stage columns that it sees."""
    (box,) = region.clipped()
    system = part.system.within(Interval(box.lo[:, columns], box.hi[:, columns]))
    seen = point[columns[: system.first]]
    asked = _request(part, Interval(seen, seen), gap, points=False)
    found = _block_lps(scenarios.kernels(system), part, system, None, asked)
    return _joined(scenarios, [found], system.first, points=False)


def _request(block: Block, box: Interval, gap: float, points: bool) -> CutRequest:
    system = block.system
    return CutRequest(
        lo=rows_of(box.lo),
        hi=rows_of(box.hi),
        first=system.first,
        ignored=block.master_rows,
        passes=passes_for(system.structure, _PASSES, gap),
        follows=system.members > _MANY,
        points=points,
    )


def _joined(scenarios: Scenarios, tables: list[CutTables], first: int, points: bool) -> ScenarioLps:
    share = scenarios.share
    constant = share.held([own.constant for own in tables])
    slope = share.held([own.slope for own in tables], first)
    ray = np.flatnonzero(share.held([own.ray for own in tables]))
    feasibility, owners = joined(
        scenarios.comm.gather((Cuts(constant, slope).take(ray), share.scenarios[ray]))
    )
    order = np.argsort(owners)
    constant[ray] = -np.inf
    slope[ray] = 0.0
    x = [own.x for own in tables] if points else []
    return ScenarioLps(Cuts(constant, slope), feasibility.take(order), owners[order], x)


def _block_lps(
    kernels: Kernels, block: Block, system: System, prices: np.ndarray | None, asked: CutRequest
) -> CutTables:
    count = system.members
    found = CutTables(
        constant=np.full(count, -np.inf),
        slope=np.empty((count, system.first)),
        ray=np.zeros(count, bool),
        x=np.zeros((count if asked.points else 1, system.structure.columns)),
        doubtful=np.zeros(count, bool),
    )
    tables = members_of(system, prices)
    boxes = constant(BoxTables(system.lo, system.hi))

    def cut(members: np.ndarray, basis: np.ndarray, final: bool = False) -> None:
        kernels.launch(cut_each, len(members), tables, members, boxes, basis, asked, found, final=final)

    if block.basis is None:
        start = np.zeros((1, sum(system.structure.relaxed.shape)), np.int8)
        if asked.follows:
            cut(np.arange(1), start, final=True)
        block.basis = kernels.table((count, start.shape[1]), np.int8)
        block.basis[:] = start
    cut(np.arange(count), block.basis)
    cut(np.flatnonzero(found.doubtful), block.basis, final=True)
    found.slope[found.constant == -np.inf] = 0.0
    return found

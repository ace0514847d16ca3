"""Every scenario's LP relaxation at one first stage: the source of Benders cuts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.lp.relaxation import spread_points
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.cuts.pool import Cuts
from gossip_jax.decomposition.subproblems import Block, Region, Subproblems
from gossip_jax.jit.layouts import rows_of
from gossip_jax.spatial.cpu.cuts import Asked, Found, cut_each
from gossip_jax.spatial.cpu.members import members_of
from gossip_jax.spatial.passes import with_moved_tangents
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tangents import gain_needed, integral_around

_TANGENT_PASSES = 3
_MANY = 16  # scenarios, beyond which a neighbour's basis is a better start than a scenario's own last one


class Relaxed(NamedTuple):
    """Every scenario's LP over one first-stage box."""

    cuts: Cuts  # (scenarios,): with a constant of -inf where the LP is infeasible
    feasibility: Cuts  # from the infeasible ones
    owners: np.ndarray  # (feasibility,): their scenarios
    x: list[np.ndarray]  # for each of this rank's blocks: (members, columns)


def scenario_lps(
    work: Subproblems,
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
    work.budget.check()
    parts = [
        _of_block(work, block, system, box, multipliers, None if around is None else around[k], stride)
        for k, (block, system) in enumerate(zip(work.blocks, work.each_system(region), strict=True))
    ]
    constant, slope, ray = (work.by_scenario([part[k] for part in parts]) for k in range(3))
    feasibility = Cuts(constant, slope).take(ray)
    constant[ray], slope[ray] = -np.inf, 0.0
    return Relaxed(Cuts(constant, slope), feasibility, np.flatnonzero(ray), [part[3] for part in parts])


def _of_block(
    work: Subproblems,
    block: Block,
    system: System,
    box: Interval,
    multipliers: np.ndarray | None,
    around: np.ndarray | None,
    stride: int,
) -> tuple[np.ndarray, ...]:
    structure, first, kernels = system.structure, system.first, work.tools(system.structure).kernels
    passes = _TANGENT_PASSES if len(structure.curved) and around is None else 1
    many, gap = system.members > _MANY, work.bounds.upper - work.bounds.lower

    prices = None if multipliers is None else multipliers[system.scenarios]

    def abreast(members: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = system.rows(members, None, None if prices is None else prices[members])
        rows.lo[block.master_rows], rows.hi[block.master_rows] = -np.inf, np.inf
        domain = Interval(system.lo[members].T, system.hi[members].T)
        inner = Interval(*map(np.copy, domain))
        inner.lo[:first], inner.hi[:first] = (
            np.clip(end[:, None], *(d[:first] for d in domain)) for end in box
        )
        near = integral_around(np, structure.integer[:, None], *inner)
        near = kernels.propagate(rows, near)[0] if passes > 1 else inner
        query = kernels.query(rows, domain, system.cost(rows), spread_points(structure, near.lo.T, near.hi.T))
        query = query._replace(box=inner, basis=block.basis[members].T)
        if around is None:
            proof = with_moved_tangents(kernels, query, passes, many, gap)
        else:
            guide = query.guide._replace(local=~query.guide.local, x=around[members].T)
            proof = kernels.solve(query._replace(guide=guide))
        block.basis[members] = proof.basis.T
        constant = proof.constant + np.where(proof.ray, 0.0, system.offset[members])
        constant = least(np, constant, proof.slope[first:], domain.lo[first:], domain.hi[first:])
        # Views would keep the whole proofs alive.
        return constant, proof.slope[:first].T.copy(), proof.ray, proof.x.T.copy()

    def in_turn(members: np.ndarray) -> tuple[np.ndarray, ...]:
        count, ends = len(members), (rows_of(end) for end in box)
        asked = Asked._make([*ends, first, block.master_rows, passes, gain_needed(gap), many])
        ray, doubtful = np.empty((2, count), bool)
        out = Found(
            np.empty(count), np.empty((count, first)), ray, np.empty((count, structure.columns)), doubtful
        )
        tables = members_of(system, prices), members, rows_of(system.lo), rows_of(system.hi), block.basis
        kernels.count(kernels.run(cut_each, count, *tables, asked, out))
        if doubtful.any():
            for table, values in zip(out, abreast(members[doubtful]), strict=False):
                table[doubtful] = values
        return out[:4]

    solve = in_turn if kernels.on_cpu and around is None else abreast
    if many and not block.basis[0].any():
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

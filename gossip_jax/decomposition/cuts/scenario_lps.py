"""Every scenario's LP relaxation at one first stage: the source of Benders cuts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.lp.relaxation import spread_points
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.cuts.pool import Cuts
from gossip_jax.decomposition.region import Region
from gossip_jax.decomposition.subproblems import Block, Subproblems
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
    points: bool = True,
) -> Relaxed:
    """Benders cuts that are tight over the first-stage `box` and valid over the region.

    With `around`, the terms are linearised at those points instead, and the cuts prove nothing.
    With a `stride`, only a sample of each block is solved, and the other scenarios' cuts say nothing.
    Without `points`, the LPs' are not kept.
    """
    work.budget.check()
    parts = [
        _of_block(
            work, block, system, box, multipliers, None if around is None else around[k], stride, points
        )
        for k, (block, system) in enumerate(zip(work.blocks, work.each_system(region), strict=True))
    ]
    constant, slope, ray = (work.by_scenario([part[k] for part in parts]) for k in range(3))
    feasibility = Cuts(constant, slope).take(ray)
    constant[ray], slope[ray] = -np.inf, 0.0
    return Relaxed(
        Cuts(constant, slope), feasibility, np.flatnonzero(ray), [part.x for part in parts if points]
    )


def _of_block(
    work: Subproblems,
    block: Block,
    system: System,
    box: Interval,
    multipliers: np.ndarray | None,
    around: np.ndarray | None,
    stride: int,
    points: bool,
) -> Found:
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
        return constant, proof.slope[:first].T, proof.ray, proof.x.T

    count = system.members
    out = Found._make(
        [
            np.full(count, -np.inf),
            np.zeros((count, first)),
            np.zeros(count, bool),
            np.zeros((count if points else 1, structure.columns)),
            np.zeros(count, bool),
        ]
    )
    asked = Asked._make(
        [*map(rows_of, box), first, block.master_rows, passes, gain_needed(gap), many, points]
    )
    tables = members_of(system, prices)

    def solve(members: np.ndarray) -> None:
        if kernels.on_cpu(len(members)) and around is None:
            arguments = tables, members, system.lo, system.hi, block.basis, asked, out
            kernels.count(kernels.run(cut_each, len(members), *arguments))
            members = members[out.doubtful[members]]
        if len(members):
            for table, values in zip(out[: 3 + points], abreast(members), strict=False):
                table[members] = values

    if many and not block.basis[0].any():
        kernels.map(solve, 1, boxes=0)
        block.basis[:] = block.basis[0]
    sample = np.arange(0, count, stride)
    kernels.map(lambda index: solve(sample[index]), len(sample), boxes=int(passes > 1))
    return out

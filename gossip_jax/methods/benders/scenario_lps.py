"""Every scenario's LP relaxation at one first stage: the source of Benders cuts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.lanes import joined
from gossip_jax.methods.benders.block_lps import block_lps
from gossip_jax.methods.state.cuts import Cuts
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval


class Relaxed(NamedTuple):
    """Every scenario's LP over one first-stage box."""

    cuts: Cuts  # held: with a constant of -inf where the LP is infeasible
    feasibility: Cuts  # from the infeasible ones, on all ranks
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
    work.runtime.limits.check()
    parts = [
        block_lps(work, block, system, box, multipliers, around[k] if around else None, stride, points)
        for k, (block, system) in enumerate(zip(work.blocks, work.each_system(region), strict=True))
    ]
    share, first = work.share, len(box.lo)
    constant, slope = share.held([p.constant for p in parts]), share.held([p.slope for p in parts], first)
    ray = np.flatnonzero(share.held([part.ray for part in parts]))
    ray = ray[np.argsort(share.scenarios[ray])]
    feasibility, owners = Cuts(constant, slope).take(ray), share.scenarios[ray]
    if work.runtime.comm.size > 1:
        feasibility, owners = joined(work.runtime.comm.gather((feasibility, owners)))
        feasibility, owners = feasibility.take(np.argsort(owners)), np.sort(owners)
    constant[ray], slope[ray] = -np.inf, 0.0
    return Relaxed(Cuts(constant, slope), feasibility, owners, [p.x for p in parts if points])

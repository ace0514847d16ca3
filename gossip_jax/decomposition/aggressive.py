"""Aggressive bounds tightening (Kannan, 2018, section 3.3.2)."""

from collections.abc import Callable

import numpy as np

from gossip_jax.decomposition.frontier import Node
from gossip_jax.decomposition.lagrangian import Oracle, Request
from gossip_jax.decomposition.splitting import split, splittable
from gossip_jax.decomposition.subproblems import Region, Subproblems

_SLICE = 0.25  # of a range, tried at each end


def aggressively_tightened(
    work: Subproblems, node: Node, oracle: Oracle, tolerance: Callable[[float], float]
) -> Region:
    """Drop the ends of the continuous ranges in which the dual bound reaches the cutoff."""
    region, cutoff, multipliers = node.region, work.bounds.cutoff, node.multipliers
    if multipliers is None:
        multipliers = np.zeros((work.problem.scenarios, len(work.integer)))
    ranges = ~work.integer & splittable(work, region) & np.isfinite(region.hi - region.lo)
    ends = [(int(j), side) for j in np.flatnonzero(ranges) for side in (0, 1)]
    with work.budget.phase("tightening"):
        for _ in range(work.options.abt_rounds):
            for j, side in list(ends):
                value = region.lo[j] + abs(side - _SLICE) * (region.hi[j] - region.lo[j])
                parts = split(region, j, value, value)
                request = Request(parts[side], node.pool, multipliers, tolerance, cutoff, hurried=True)
                if oracle(work, request).value >= work.bounds.level():
                    region = parts[1 - side]
                else:
                    ends.remove((j, side))
    return region

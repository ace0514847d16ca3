"""Aggressive bounds tightening (Kannan, 2018, section 3.3.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.lagrangian.dispersion import splittable
from gossip_jax.methods.lagrangian.dual_function import Request
from gossip_jax.methods.state import Box
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Aggressive(Step[CurrentNode]):
    """Drops the ends of the continuous ranges in which the dual bound reaches the cutoff."""

    name = "abt"
    phase = "tightening"

    share: float = np.inf  # the user has asked for it
    rounds: int = 3
    end: float = 0.25  # share of a range that is tried at each end

    def applies(self, site: CurrentNode) -> bool:
        return site.bounds.upper < np.inf

    def run(self, site: CurrentNode) -> Iterator[Box]:
        node = site.node
        region = node.region
        multipliers = node.multipliers
        if multipliers is None:
            multipliers = np.zeros((site.scenarios.count, len(region.lo)))
        ranges = ~site.scenarios.integer & splittable(region.lo, region.hi) & np.isfinite(region.width)
        ends = [(int(j), side) for j in np.flatnonzero(ranges) for side in (0, 1)]
        for _ in range(self.rounds):
            for j, side in list(ends):
                value = region.lo[j] + abs(side - self.end) * region.width[j]
                parts = region.split(j, value, value)
                cutoff = site.bounds.cutoff
                request = Request(parts[side], node.pool, multipliers, site.tolerance, cutoff, wanted=cutoff)
                if site.lagrangian.evaluate(site.forests, request).value >= cutoff:
                    region = parts[1 - side]
                    yield Box(region, cutoff)
                else:
                    ends.remove((j, side))

"""Aggressive bounds tightening (Kannan, 2018, section 3.3.2)."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.dispersion import splittable
from gossip_jax.methods.lagrangian.dual_function import Request
from gossip_jax.methods.lagrangian.first_stage_tree import Tightener, Tree
from gossip_jax.methods.state.frontier import Node


@dataclass(frozen=True)
class Aggressive(Tightener):
    """Drops the ends of the continuous ranges in which the dual bound reaches the cutoff."""

    name = "abt"

    share: float = np.inf  # the user has asked for it
    rounds: int = 3
    end: float = 0.25  # share of a range that is tried at each end

    def applies(self, tree: Tree, node: Node) -> bool:
        return tree.work.bounds.upper < np.inf

    def tighten(self, tree: Tree, node: Node) -> bool:
        work, region, multipliers = tree.work, node.region, node.multipliers
        if multipliers is None:
            multipliers = np.zeros((work.problem.scenarios, len(work.integer)))
        ranges = ~work.integer & splittable(region.lo, region.hi) & np.isfinite(region.hi - region.lo)
        ends = [(int(j), side) for j in np.flatnonzero(ranges) for side in (0, 1)]
        with work.runtime.phase("tightening"):
            for _ in range(self.rounds):
                for j, side in list(ends):
                    value = region.lo[j] + abs(side - self.end) * (region.hi[j] - region.lo[j])
                    parts, cutoff = region.split(j, value, value), work.bounds.cutoff
                    request = Request(parts[side], node.pool, multipliers, tree.tolerance, cutoff, patience=0)
                    if tree.oracle(work, request).value >= work.bounds.level():
                        region = parts[1 - side]
                    else:
                        ends.remove((j, side))
        return tree.narrow(node, region)

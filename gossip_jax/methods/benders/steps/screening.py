"""Many integer first stages bounded in one batch, which pays when the scenarios alone are too few for one.

Each is relaxed with its first stage fixed, so its bound is often far above what the cuts give it. While
`dominance` pays, the scenarios are also branched on, up to what the incumbent costs in each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import expectation
from gossip_jax.forest.box_trees import raised_bounds
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.methods.benders.steps.dominance import Dominance
from gossip_jax.methods.benders.whole_problem import BetweenMasters, PointBounds
from gossip_jax.methods.state import GlobalBounds, Region, Scenarios
from gossip_jax.runtime import Paid, Step, Work

_LANES = 4096  # in one batch: a fraction of a second
_WIDE_LANES = 2**16  # likewise, where they run side by side
_FEWEST_POINTS = 32  # with fewer in a batch, the scenarios alone fill it well enough


@dataclass(frozen=True)
class Screening(Step[BetweenMasters]):
    """Bounds the master's next points, for as long as that puts most of them off."""

    name = "screening"

    grace: int = 0
    after: int = 20  # primal problems, by which an enumeration has shown that it is long
    pays: float = 0.5  # share of a batch that must rise above the rest
    nodes: int = 12  # for each scenario at a point

    def applies(self, site: BetweenMasters) -> bool:
        is_long = len(site.search.solved) >= self.after
        return is_long and batch_size(site.scenarios) > 0 and site.benders.master.lowest_is_unbounded

    def run(self, site: BetweenMasters) -> Iterator[PointBounds | Paid]:
        dominance = site.scenarios.schedule.stats[Dominance.name]
        nodes = self.nodes if dominance.successes > self.pays * dominance.calls else 0
        places, points, highest = site.benders.master.lowest_unbounded(batch_size(site.scenarios))
        bounds = bounds_at(site.scenarios, site.bounds, site.benders.region, points, nodes)
        yield PointBounds(places, bounds)
        yield Paid(np.mean(bounds > highest) > self.pays)


def batch_size(scenarios: Scenarios) -> int:
    """Return how many points to bound at once, or 0 if it would not pay."""
    alone = scenarios.comm.size == 1  # ranks must agree
    wide = alone and all(scenarios.kernels(block.system).is_wide(_WIDE_LANES) for block in scenarios.blocks)
    size = (_WIDE_LANES if wide else _LANES) // scenarios.count
    return size if size >= _FEWEST_POINTS else 0


def bounds_at(
    scenarios: Scenarios, bounds: GlobalBounds, region: Region, points: np.ndarray, nodes: int = 0
) -> np.ndarray:
    """Return a bound on the expected cost at each point. The `nodes` are spent only with an incumbent."""
    runtime = scenarios.runtime
    runtime.limits.check()
    runtime.counters.add(Work.SCREENED_POINT, len(points))
    parts = []
    with runtime.phase("primal problems"):
        for k, system in enumerate(scenarios.systems(region)):
            tools = scenarios.tools(system).aside
            if nodes and bounds.solution:
                parts.append(raised_bounds(system, tools, points, points, bounds.solution.costs[k], nodes).T)
            else:
                parts.append(
                    system_bounds(system, tools.kernels, points, points, bounds.upper - bounds.lower).T
                )
    return np.array([expectation(scenarios.probabilities, own) for own in scenarios.by_scenario(parts).T])

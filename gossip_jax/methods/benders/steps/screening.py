"""Many integer first stages bounded in one batch, which pays when the scenarios alone are too few for one.

Each is relaxed with its first stage fixed, so its bound is often far above what the cuts give it. While
`dominance` pays, the scenarios are also branched on, up to what the incumbent costs in each.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.forest.box_trees import raised_bounds
from gossip_jax.forest.forest import expectation
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.methods.benders.enumeration import Enumeration, EnumerationStep
from gossip_jax.methods.benders.steps.dominance import Dominance
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.counters import Work

_LANES = 4096  # in one batch
_WIDE_LANES = 2**16  # likewise, where they run side by side
_FEWEST_POINTS = 32


@dataclass(frozen=True)
class Screening(EnumerationStep):
    """Bounds the master's next points, for as long as that puts most of them off."""

    name = "screening"

    grace: int = 0
    after: int = 20  # primal problems
    pays: float = 0.5  # share of a batch that must rise above the rest
    nodes: int = 12  # for each scenario at a point

    def ready(self, search: Enumeration) -> bool:
        return len(search.solved) >= self.after and batch_size(search.work) > 0 and search.master.unscreened

    def advance(self, search: Enumeration) -> bool:
        work, master = search.work, search.master
        record = work.schedule.stats(Dominance.name)
        nodes = self.nodes if work.bounds.solution and record.successes > self.pays * record.calls else 0
        share = master.screen(batch_size(work), partial(bounds_at, work, search.benders.region, nodes=nodes))
        search.raise_unvisited(master.integral(search.goal.cutoff(), 0.0).bound)
        return share > self.pays


def batch_size(work: Subproblems) -> int:
    """How many points to bound at once; none if it would not pay."""
    kernels = (work.tools(block.system.structure).kernels for block in work.blocks)
    wide = work.runtime.comm.size == 1 and all(
        own.is_wide(_WIDE_LANES) for own in kernels
    )  # ranks must agree
    size = (_WIDE_LANES if wide else _LANES) // work.problem.scenarios
    return size if size >= _FEWEST_POINTS else 0


def bounds_at(work: Subproblems, region: Region, points: np.ndarray, nodes: int = 0) -> np.ndarray:
    """(points,): bounds on the expected cost. The `nodes` are spent only if there is an incumbent."""
    work.runtime.limits.check()
    work.runtime.counters.add(Work.SCREENED_POINT, len(points))
    with work.runtime.phase("primal problems"):
        systems, gap = work.systems(region), work.bounds.upper - work.bounds.lower
        if nodes and (solution := work.bounds.solution):
            pairs = zip(systems, solution.costs, strict=True)
            parts = [
                raised_bounds(s, work.tools(s.structure), points, points, aims, nodes).T for s, aims in pairs
            ]
        else:
            parts = [
                system_bounds(s, work.tools(s.structure).kernels, points, points, gap).T for s in systems
            ]
    return np.array([expectation(work.probabilities, own) for own in work.by_scenario(parts).T])

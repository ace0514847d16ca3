"""The whole problem as NGBD's goal: its open part is one node, and a primal problem fixes the first stage."""

import numpy as np

from gossip_jax.forest.forest import Forest
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import Enumeration, EnumerationStep
from gossip_jax.methods.benders.integer_master import CLUSTERS
from gossip_jax.methods.benders.listed_master import Listing, feasible_points
from gossip_jax.methods.benders.steps.dominance import Dominance
from gossip_jax.methods.state.first_stage import check_expandable
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.methods.state.scenarios import Subproblems

_HEIGHTS, _MOST_CLUSTERS = 2**17, 64  # listed points times clusters; each cluster has cuts of its own


class WholeProblem:
    def __init__(self, work: Subproblems, frontier: Frontier) -> None:
        self._work, self._frontier, self.node = work, frontier, frontier.nodes[0]

    def cutoff(self) -> float:
        return self._work.bounds.cutoff

    def tolerance(self, value: float) -> float:
        return self._work.bounds.tolerance(value)

    def prove(self, bound: float) -> None:
        self._frontier.raise_bound(self.node, bound)

    def primal(self, search: Enumeration, point: np.ndarray) -> Forest:
        work, region = self._work, search.benders.region
        point = np.where(work.integer, point, work.root.lo)
        inside = np.all((region.lo <= point) & (point <= region.hi))
        forest = work.fixed(region, point, search.benders.lower(point) if inside else None)
        step = work.schedule.find(Dominance)
        if not step or work.bounds.solution is None or not work.schedule.due(step):
            return forest
        if work.schedule.run(step, step.dismisses, forest, work.bounds, work.problem.scenarios):
            return forest
        return work.fixed(region, point, work.share.held([batch.lower for batch in forest.batches]))

    def enumeration(self) -> Enumeration:
        work, node, schedule, points = self._work, self.node, self._work.schedule, None
        lo, hi, _ = node.region
        check_expandable("NGBD", work.problem, lo, hi)
        if step := schedule.find(Listing):
            start, points = (
                work.runtime.limits.seconds,
                feasible_points(work.first_stage.rows, lo, hi, step.most_numbers),
            )
            schedule.count(step, points is not None, work.runtime.limits.seconds - start)
        clusters = (
            CLUSTERS
            if points is None
            else int(np.clip(_HEIGHTS // (len(points) + 1), CLUSTERS, _MOST_CLUSTERS))
        )
        benders = Benders(work, node.region, node.pool, clusters, points=points)
        search = Enumeration(benders, self, self._frontier.visited, schedule.of(EnumerationStep))
        search.unvisited = node.bound
        return search

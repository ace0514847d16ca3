"""Neighbourhood search: change, in a good integer first stage, the variables of one or two of its rows."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.steps.screening import batch_size, bounds_at
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.primal import Design, Interlude, Stalled
from gossip_jax.runtime import Step
from gossip_jax.solvers.listing import feasible_points


@dataclass(frozen=True)
class NeighbourhoodSearch(Step[Stalled | BetweenMasters | Interlude]):
    """Runs once in a long enumeration, again if that is left for LR, and ever more rarely in a long solve."""

    name = "neighbourhood_search"

    after: int = 20  # primal problems, by which an enumeration has shown that it is long
    effort: float = 2.5e9  # nanoseconds, from which a solve is long; it triples with each run
    budget: float = 0.25  # of the effort so far, that a run in a long solve may take
    fewest_points: int = 2000  # that NGBD has left; it soon meets the best of fewer
    most_entries: int = 2**23  # of the first stage's rows as a dense table
    telling: float = 0.3  # share of the gap by which the incumbent's own bound may fall short
    elite: int = 6  # points to start from
    patience: int = 100  # neighbourhoods without a better point
    wider_every: int = 8  # of those, at which two rows are freed
    evaluated: int = 3  # from each neighbourhood

    def applies(self, site: Stalled | BetweenMasters | Interlude) -> bool:
        scenarios = site.primal.scenarios
        calls = scenarios.schedule.stats[self.name].calls
        if isinstance(site, Interlude):  # each rank counts its own effort, so they might disagree
            is_long = scenarios.runtime.counters.effort >= self.effort * 3**calls
            if not is_long or scenarios.comm.size > 1:
                return False
        if isinstance(site, BetweenMasters):
            is_long = len(site.search.solved) >= self.after and site.benders.points_left > self.fewest_points
            if not is_long or calls:
                return False
        if not (site.primal.bounds.solution and np.all(scenarios.integer | (scenarios.root.width <= 0))):
            return False
        entries = (len(scenarios.first_stage.rows.lo) + len(scenarios.integer)) * len(scenarios.integer)
        return scenarios.count > 1 and batch_size(scenarios) > 0 and 0 < entries <= self.most_entries

    def run(self, site: Stalled | BetweenMasters | Interlude) -> Iterator[Design]:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        root = scenarios.root
        rows = scenarios.first_stage.rows
        assert bounds.solution is not None
        start = bounds.solution.point
        shortfall = bounds.upper - bounds_at(scenarios, bounds, root, start[None])[0]
        if not shortfall <= self.telling * (bounds.upper - bounds.lower):
            return  # the relaxation would not tell good points from poor ones
        supports = np.unique(rows.matrix.toarray() != 0, axis=0)
        supports = np.vstack([supports, np.eye(len(start), dtype=bool)[~supports.any(axis=0)]])
        random = np.random.default_rng(scenarios.schedule.stats[self.name].calls)
        costs = {tuple(start): bounds.upper}  # infinite where a point has not been evaluated
        failures = 0
        counters = scenarios.runtime.counters
        end = (1 + self.budget) * counters.effort if isinstance(site, Interlude) else np.inf
        while failures < self.patience and not bounds.closed and counters.effort < end:
            elite = heapq.nsmallest(self.elite, reversed(costs), key=costs.__getitem__)
            here = np.array(elite[random.integers(sum(costs[key] < np.inf for key in elite))])
            is_wider = isinstance(site, Interlude) or (failures + 1) % self.wider_every == 0
            freed = 2 if is_wider else 1
            around = root.fixing(supports[random.choice(len(supports), freed)].sum(axis=0) == 0, here)
            points = feasible_points(rows, around.lo, around.hi)
            keys = [] if points is None else map(tuple, random.permutation(points)[: batch_size(scenarios)])
            fresh = [key for key in keys if key not in costs]
            costs.update(dict.fromkeys(fresh, np.inf))
            lower = bounds_at(scenarios, bounds, root, np.array(fresh)) if fresh else np.zeros(0)
            cutoff = bounds.cutoff
            for k in np.argsort(lower, kind="stable")[: self.evaluated]:
                if lower[k] < costs[elite[-1]]:
                    yield Design(np.array(fresh[k]), cutoff=costs[elite[-1]])
                    costs[fresh[k]] = site.primal.latest_value
            failures = 0 if bounds.upper < cutoff else failures + 1

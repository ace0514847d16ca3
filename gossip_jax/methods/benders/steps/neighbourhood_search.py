"""Neighbourhood search: change, in a good integer first stage, the variables of one or two of its rows."""

import heapq
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.enumeration import Enumeration, EnumerationStep
from gossip_jax.methods.benders.listed_master import feasible_points
from gossip_jax.methods.benders.steps.screening import batch_size, bounds_at
from gossip_jax.methods.primal.upper_bounding import Guess, Heuristic, evaluate
from gossip_jax.methods.state.scenarios import Subproblems

_MOST_ENTRIES = 2**23  # of the first stage's rows as a dense table


@dataclass(frozen=True)
class NeighbourhoodSearch(Heuristic, EnumerationStep):
    """Runs once in a long enumeration, and again if that is left for LR."""

    name = "neighbourhood_search"

    after: int = 20  # primal problems of NGBD
    fewest_points: int = 2000  # that NGBD has left
    telling: float = 0.3  # share of the gap by which the incumbent's own bound may fall short
    elite: int = 6  # points to start from
    patience: int = 100  # neighbourhoods without a better point
    evaluated: int = 3  # from each neighbourhood

    def applies(self, work: Subproblems, guess: Guess | None) -> bool:
        integral = np.all(work.integer | (work.root.lo >= work.root.hi))
        return bool(guess is None and work.bounds.solution and batch_size(work) and integral)

    def ready(self, search: Enumeration) -> bool:
        long = len(search.solved) >= self.after and search.master.points_left > self.fewest_points
        return long and self.applies(search.work, None) and not search.work.schedule.stats(self.name).calls

    def advance(self, search: Enumeration) -> bool:
        cutoff = search.goal.cutoff()
        self.search(search.work, None)
        return search.work.bounds.upper < cutoff

    def search(self, work: Subproblems, guess: Guess | None) -> None:
        bounds, root, size = work.bounds, work.root, batch_size(work)
        assert bounds.solution is not None
        rows, start = work.first_stage.rows, bounds.solution.point
        if len(rows.lo) * len(start) > _MOST_ENTRIES:
            return
        supports, random = np.unique(rows.matrix.toarray() != 0, axis=0), np.random.default_rng(0)
        shortfall = bounds.upper - bounds_at(work, root, start[None])[0]
        if not len(supports) or not shortfall <= self.telling * (bounds.upper - bounds.lower):
            return
        values, failures = {tuple(start): bounds.upper}, 0  # each point's cost, or inf if not sought
        while failures < self.patience and not bounds.closed:
            best = heapq.nsmallest(self.elite, reversed(values), key=values.__getitem__)
            here = np.array(best[random.integers(sum(values[key] < np.inf for key in best))])
            free = supports[random.choice(len(supports), 1 + (failures % 8 == 7))].any(axis=0)
            points = feasible_points(rows, np.where(free, root.lo, here), np.where(free, root.hi, here))
            keys = [] if points is None else map(tuple, random.permutation(points)[:size])
            fresh, cutoff = [key for key in keys if key not in values], bounds.cutoff
            values.update(dict.fromkeys(fresh, np.inf))
            lower = bounds_at(work, root, np.array(fresh)) if fresh else np.zeros(0)
            for k in np.argsort(lower, kind="stable")[: self.evaluated]:
                if lower[k] < values[best[-1]]:
                    values[fresh[k]] = evaluate(work, np.array(fresh[k]), cutoff=values[best[-1]])
            failures = 0 if bounds.upper < cutoff else failures + 1

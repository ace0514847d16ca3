"""Many integer first stages bounded in one batch, which pays when the scenarios alone are too few for one.

Each is relaxed with its first stage fixed, so its bound is often far above what the cuts give it.
"""

import heapq

import numpy as np

from gossip_jax.decomposition import candidates
from gossip_jax.decomposition.catalogue import feasible_points
from gossip_jax.decomposition.first_stage import first_stage_rows
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.spatial.box_bounds import system_bounds
from gossip_jax.spatial.forest import expectation

_LANES, _FEWEST_POINTS = 4096, 32  # in one batch
_TELLING = 0.3  # share of the gap by which the incumbent's own bound may fall short
_ELITE = 6  # points to start from
_PATIENCE = 100  # neighbourhoods without a better point
_EVALUATED = 3  # from each neighbourhood


def batch_size(work: Subproblems) -> int:
    """How many points to bound at once; none if it would not pay."""
    size = _LANES // work.problem.scenarios
    return size if size >= _FEWEST_POINTS else 0


def bounds_at(work: Subproblems, region: Region, points: np.ndarray) -> np.ndarray:
    """(points,): bounds on the expected cost."""
    work.budget.check()
    work.budget.counts["sieved points"] += len(points)
    with work.budget.phase("primal problems"):
        systems = work.systems(region)
        parts = [system_bounds(s, work.tools(s.structure).kernels, points, points).T for s in systems]
    return np.array([expectation(work.probabilities, own) for own in work.by_scenario(parts).T])


def walk(work: Subproblems) -> None:
    """Improve the incumbent by changing, in a good point, the variables of one or two first-stage rows."""
    bounds, root, size = work.bounds, work.root, batch_size(work)
    if bounds.solution is None or not size or not np.all(work.integer | (root.lo >= root.hi)):
        return
    rows, start = first_stage_rows(work), bounds.solution.point
    supports, random = np.unique(rows.matrix.toarray() != 0, axis=0), np.random.default_rng(0)
    shortfall = bounds.upper - bounds_at(work, root, start[None])[0]
    if not len(supports) or not shortfall <= _TELLING * (bounds.upper - bounds.lower):
        return
    values, failures = {tuple(start): bounds.upper}, 0  # at each point seen: its cost, or inf if not sought
    while failures < _PATIENCE and not bounds.closed:
        best = heapq.nsmallest(_ELITE, reversed(values), key=values.__getitem__)
        here = np.array(best[random.integers(sum(values[key] < np.inf for key in best))])
        free = supports[random.choice(len(supports), 1 + (failures % 8 == 7))].any(axis=0)
        points = feasible_points(rows, np.where(free, root.lo, here), np.where(free, root.hi, here))
        keys = [] if points is None else map(tuple, random.permutation(points)[:size])
        fresh, cutoff = [key for key in keys if key not in values], bounds.cutoff
        values.update(dict.fromkeys(fresh, np.inf))
        lower = bounds_at(work, root, np.array(fresh)) if fresh else np.zeros(0)
        for k in np.argsort(lower, kind="stable")[:_EVALUATED]:
            if lower[k] < values[best[-1]]:
                values[fresh[k]] = candidates.evaluate(work, np.array(fresh[k]), cutoff=values[best[-1]])
        failures = 0 if bounds.upper < cutoff else failures + 1

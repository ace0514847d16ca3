"""MLR's dual function, problem (LRP-inner) of Kannan (2018): NGBD over the integers, which stay shared."""

from functools import partial

import numpy as np

from gossip_jax.forest import Forest, Totals, TreeBatch
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import Enumeration, Goal
from gossip_jax.methods.benders.integer_master import CLUSTERS
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.lagrangian.dual_function import DualValue, Request, choices, lr_subproblem
from gossip_jax.methods.state import Forests, Pool
from gossip_jax.methods.state.prices import imbalance
from gossip_jax.operations import Interval


def mlr_subproblem(forests: Forests, request: Request) -> DualValue:
    """Copy only the continuous first stage."""
    scenarios = forests.scenarios
    if np.all(request.region.width[scenarios.integer] <= 0):
        return lr_subproblem(forests, request)
    inner = _Inner(forests, request._replace(multipliers=request.multipliers * ~scenarios.integer))
    goal = Goal(
        inner.cutoff, request.tolerance, lambda bound: request.prove(bound + inner.error), inner.primal
    )
    search = Enumeration(scenarios, inner.benders, goal, {})
    for _ in ngbd(search):
        if inner.upper < request.wanted:
            break
    if inner.upper < np.inf:
        return DualValue(search.bound + inner.error, *choices(forests, inner.batches), None)
    nowhere = np.full(request.multipliers.shape, np.nan)
    return DualValue(search.bound + inner.error, nowhere, np.full(scenarios.count, np.inf), None)


class _Inner:
    """The primal problems of that enumeration, and the best of them so far."""

    def __init__(self, forests: Forests, request: Request) -> None:
        self._forests = forests
        self._request = request
        scenarios = forests.scenarios
        self.benders = Benders(
            scenarios, forests.bounds, request.region, Pool(), CLUSTERS, request.multipliers
        )
        box = Interval(request.region.lo, request.region.hi)
        self.error = imbalance(scenarios.probabilities, request.multipliers, box)
        self.upper = np.inf
        self.batches: list[TreeBatch] = []  # the trees that reached it

    def cutoff(self) -> float:
        """Stop at the outer cutoff too, above which nothing needs solving (Corollary 3.4.4)."""
        own = self.upper - self._request.tolerance(self.upper) if self.upper < np.inf else np.inf
        return min(self._request.cutoff - self.error, own)

    def primal(self, point: np.ndarray) -> Forest:
        request = self._request
        scenarios = self._forests.scenarios
        region = request.region.fixing(scenarios.integer, point)
        lower = self.benders.lower(point)
        if request.pool.rounds:
            prices = request.multipliers[scenarios.share.scenarios]
            lower = np.maximum(lower, request.pool.lower(region.lo, region.hi, prices))
        forest = self._forests.free(region, lower, request.multipliers)
        forest.watchers.append(partial(self._note, forest.batches))
        return forest

    def _note(self, batches: list[TreeBatch], totals: Totals) -> None:
        if totals.upper < self.upper:
            self.upper = totals.upper
            self.batches = batches

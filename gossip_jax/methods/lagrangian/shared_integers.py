"""MLR's dual function, problem (LRP-inner) of Kannan (2018): NGBD over the integers, which stay shared."""

from functools import partial

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import Enumeration
from gossip_jax.methods.benders.integer_master import CLUSTERS
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.lagrangian.dual_function import Evaluation, Request, choices, imbalance, lr_subproblem
from gossip_jax.methods.state.cuts import Pool
from gossip_jax.methods.state.scenarios import Subproblems


class _Inner:
    """The goal of that enumeration."""

    def __init__(self, work: Subproblems, request: Request) -> None:
        self._work, self._request, self.error = work, request, imbalance(work, request)
        self.upper = np.inf
        self.batches: list[TreeBatch] = []  # the trees that reached it

    def cutoff(self) -> float:
        """Corollary 3.4.4: nothing above the outer cutoff needs solving."""
        own = self.upper - self.tolerance(self.upper) if self.upper < np.inf else np.inf
        return min(self._request.cutoff - self.error, own)

    def tolerance(self, value: float) -> float:
        return self._request.tolerance(value)

    def prove(self, bound: float) -> None:
        self._request.prove(bound + self.error)

    def primal(self, search: Enumeration, point: np.ndarray) -> Forest:
        request, integer = self._request, self._work.integer
        region = request.region.narrowed(np.where(integer, point, -np.inf), np.where(integer, point, np.inf))
        lower = search.benders.lower(point)
        if request.pool.rounds:
            prices = request.multipliers[self._work.share.scenarios]
            lower = np.maximum(lower, request.pool.lower(region.lo, region.hi, prices))
        forest = self._work.free(region, lower, request.multipliers)
        forest.on_step.append(partial(self._note, forest.batches))
        return forest

    def _note(self, batches: list[TreeBatch], totals: Totals) -> None:
        if totals.upper < self.upper:
            self.upper, self.batches = totals.upper, batches


def mlr_subproblem(work: Subproblems, request: Request) -> Evaluation:
    """Only the continuous first stage is copied."""
    region, multipliers = request.region, request.multipliers * ~work.integer
    if np.all((region.lo >= region.hi)[work.integer]):
        return lr_subproblem(work, request)
    inner = _Inner(work, request._replace(multipliers=multipliers))
    search = Enumeration(Benders(work, region, Pool(), CLUSTERS, multipliers), inner, {})
    last = work.runtime.limits.nodes + request.patience
    ngbd(search, leave=lambda search: work.runtime.limits.nodes >= last and inner.upper < request.cutoff)
    points, costs = np.full(multipliers.shape, np.nan), np.full(len(multipliers), np.inf)
    if inner.upper < np.inf:
        points, costs = choices(work, inner.batches)
    return Evaluation(search.bound + inner.error, inner.upper, points, costs, None)

"""The Lagrangian dual of nonanticipativity over one node, for LR and for MLR.

Each scenario has its own copy of the dualised first stage, priced by multipliers whose expectation is zero.
A value always adds up bounds taken at one set of multipliers, however early their searches stopped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Cuts, Pool
from gossip_jax.decomposition.enumeration import Enumeration
from gossip_jax.decomposition.frontier import Node
from gossip_jax.decomposition.integer_master import CLUSTERS
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.dual.steps import BoxSteps
from gossip_jax.spatial.forest import Forest

_FIRST_RADIUS = 0.5  # in gaps
_NARROWEST_DUALISED = 1e-7  # relative width: a narrower range would get multipliers that swamp the costs


class Evaluation(NamedTuple):
    """The dual function at one set of multipliers."""

    value: float  # proven
    estimate: float  # from the best points found
    points: np.ndarray  # (scenarios, first-stage scalars): each scenario's choice; NaN if it has none
    costs: np.ndarray  # (scenarios,): without the multipliers' term
    lower: np.ndarray | None  # (scenarios,): with it; None if the bounds hold only for shared integers


class Request(NamedTuple):
    region: Region
    pool: Pool
    multipliers: np.ndarray
    tolerance: Callable[[float], float]
    cutoff: float
    prove: Callable[[float], None] = lambda bound: None
    nodes: float = np.inf
    hurried: bool = False  # only whether the cutoff is reached matters (Corollary 3.4.7)


Oracle = Callable[[Subproblems, Request], Evaluation]


def _imbalance(work: Subproblems, request: Request) -> float:
    """What the multipliers' rounded sum can take from the bound."""
    p, (lo, hi, _) = work.probabilities, request.region
    own = Cuts(np.zeros(len(p)), request.multipliers)
    return float(Cuts(np.zeros(1), -(p @ own.slope)[None]).over(lo, hi)[0] - p @ own.rounding(lo, hi))


def _choices(work: Subproblems, forest: Forest) -> tuple[np.ndarray, np.ndarray]:
    work.remember(forest.batches)
    costs = work.by_scenario([batch.incumbents.cost for batch in forest.batches])
    points = work.by_scenario([batch.incumbents.x[:, : len(work.integer)] for batch in forest.batches])
    return np.where(np.isfinite(costs)[:, None], points, np.nan), costs


def separate(work: Subproblems, request: Request) -> Evaluation:
    """LR: every first-stage variable is copied, so the scenarios are independent."""
    region, pool, multipliers = request[:3]
    error = _imbalance(work, request)
    forest = work.free(
        region, pool.lower(region.lo, region.hi, multipliers) if pool.rounds else None, multipliers
    )
    forest.on_step.append(lambda totals: request.prove(totals.lower + error))
    with work.budget.phase("scenario problems"):
        cutoff = request.cutoff - error
        totals = forest.grow(
            request.tolerance, cutoff, request.nodes, lambda t: request.hurried and t.upper < cutoff
        )
    lower = work.by_scenario([batch.lower for batch in forest.batches])
    return Evaluation(totals.lower + error, totals.upper, *_choices(work, forest), lower)


class _Inner(Enumeration):
    """Problem (LRP-inner): the integers stay shared, and NGBD enumerates them."""

    def __init__(self, work: Subproblems, request: Request) -> None:
        super().__init__(Benders(work, request.region, Pool(), CLUSTERS, request.multipliers), {})
        self._request, self.error = request, _imbalance(work, request)
        self.best: tuple[float, Forest | None] = np.inf, None

    def cutoff(self) -> float:
        """Corollary 3.4.4: nothing above the outer cutoff needs solving."""
        upper = self.best[0]
        return min(
            self._request.cutoff - self.error, upper - self.tolerance(upper) if upper < np.inf else np.inf
        )

    def tolerance(self, value: float) -> float:
        return self._request.tolerance(value)

    def primal(self, point: np.ndarray) -> Forest:
        request, integer = self._request, self.work.integer
        region = request.region.narrowed(np.where(integer, point, -np.inf), np.where(integer, point, np.inf))
        lower = self.benders.lower(point)
        if request.pool.rounds:
            lower = np.maximum(lower, request.pool.lower(region.lo, region.hi, request.multipliers))
        forest = self.work.free(region, lower, request.multipliers)

        def note(totals: tuple[float, float]) -> None:
            self.best = (totals[1], forest) if totals[1] < self.best[0] else self.best

        forest.on_step.append(note)
        return forest

    def report(self) -> None:
        self._request.prove(self.bound + self.error)


def coupled(work: Subproblems, request: Request) -> Evaluation:
    """MLR: only the continuous first stage is copied."""
    region = request.region
    if np.all((region.lo >= region.hi)[work.integer]):
        return separate(work, request)
    inner = _Inner(work, request._replace(multipliers=request.multipliers * ~work.integer))
    for _ in inner.steps():
        if request.hurried and inner.best[0] < request.cutoff:
            break
    estimate, forest = inner.best
    nothing = np.full(request.multipliers.shape, np.nan), np.full(len(request.multipliers), np.inf)
    return Evaluation(
        inner.bound + inner.error, estimate, *(_choices(work, forest) if forest else nothing), None
    )


class Dual:
    """Bundle steps on one node's multipliers, which leave their best value and their cuts with the node."""

    def __init__(self, work: Subproblems, node: Node, oracle: Oracle) -> None:
        self._work, self._node, self._oracle = work, node, oracle
        p, (lo, hi, _) = work.probabilities, node.region
        self._priced = np.isfinite(hi - lo) & (~work.integer | (oracle is separate))
        self._dualised = self._priced & (hi - lo > _NARROWEST_DUALISED * np.abs(hi))
        center = np.zeros((len(p), len(lo))) if node.multipliers is None else self._usable(node.multipliers)
        node.planes = CuttingPlanes(p, len(lo)) if node.planes is None else node.planes.restricted(lo, hi)
        self.steps = BoxSteps(node.planes, center, np.zeros(len(lo)))
        self.best: Evaluation | None = None
        self.proposal = np.full(center.shape, np.nan)  # where the model would have each scenario go

    def aim(self, gap: float) -> None:
        """Size the box so that multipliers on its edge would price the scenarios' disagreement at `gap`."""
        assert self.best is not None
        (lo, hi, _), points = self._node.region, self.best.points
        known = ~np.isnan(points).any(axis=1)
        points, weights = points[known], self._work.probabilities[known] + 1e-12
        spread = np.nan_to_num(weights @ np.abs(points - weights @ points / weights.sum()) / weights.sum())
        share = np.where(self._dualised, spread / (hi - lo), 0.0).max(initial=0.0)
        self.steps.radius = np.where(
            self._dualised, _FIRST_RADIUS * gap / (spread + (0.3 * share or 1.0) * (hi - lo)), 0.0
        )

    def _usable(self, multipliers: np.ndarray) -> np.ndarray:
        return np.where(self._priced & (self._work.probabilities > 0)[:, None], multipliers, 0.0)

    def step(
        self, tolerance: Callable[[float], float], cutoff: float, prove: Callable[[float], None]
    ) -> None:
        budget = self._work.budget
        with budget.phase("multipliers"):
            proposal = self.steps.ask(budget.seconds_left)
        request = Request(
            self._node.region,
            self._node.pool,
            budget.comm.leader(proposal.multipliers),
            tolerance,
            cutoff,
            prove,
        )
        found = self._evaluate(request)
        if self.steps.tell(found.value) or self.best is None:
            self._adopt(found, request.multipliers)
        self.proposal = proposal.mean_slopes

    def jump(
        self,
        multipliers: np.ndarray,
        tolerance: Callable[[float], float],
        cutoff: float,
        prove: Callable[[float], None],
    ) -> None:
        """Try multipliers from elsewhere, and go on from them if they are better."""
        request = Request(
            self._node.region, self._node.pool, self._usable(multipliers), tolerance, cutoff, prove
        )
        found = self._evaluate(request)
        if found.value > self.steps.value:
            self.steps.center, self.steps.value = request.multipliers, found.value
            self._adopt(found, request.multipliers)

    def _adopt(self, found: Evaluation, multipliers: np.ndarray) -> None:
        self.best, self._node.multipliers, self._node.dual = found, multipliers, found.value

    def _evaluate(self, request: Request) -> Evaluation:
        work, node = self._work, self._node
        work.budget.check()
        work.budget.counts["dual evaluations"] += 1
        found = self._oracle(work, request)
        request.prove(found.value)
        if found.lower is not None and found.value < np.inf:
            node.pool.add(Cuts(found.lower, -request.multipliers))
        elif self.best is not None and np.any((found.points != self.best.points)[:, work.integer]):
            # Cuts taken with other shared integers do not belong to one scenario's function.
            node.planes = self.steps.planes = CuttingPlanes(work.probabilities, len(work.integer))
        self.steps.planes.add(np.arange(len(found.costs)), found.costs, found.points)
        return found

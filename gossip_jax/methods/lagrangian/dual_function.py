"""The Lagrangian dual function of nonanticipativity over one node, and LR's way to evaluate it.

Each scenario has its own copy of the dualised first stage, priced by multipliers whose expectation is zero.
A value always adds up bounds taken at one set of multipliers, however early their searches stopped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.methods.lagrangian.column_pool import Columns
from gossip_jax.methods.state.cuts import Cuts, Pool
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.tolerances import FREE_REDUCED_COST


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
    patience: float = np.inf  # nodes, after which it only matters whether the cutoff is reached
    columns: Columns | None = None  # to start from, and to fill


Oracle = Callable[[Subproblems, Request], Evaluation]


def imbalance(work: Subproblems, request: Request) -> float:
    """What the multipliers' rounded sum can take from the bound."""
    p, (lo, hi, _) = work.probabilities, request.region
    own = Cuts(np.zeros(len(p)), request.multipliers)
    mean = p @ own.slope  # on an unbounded variable, noise is a reduced cost like any other
    mean[np.isinf(hi - lo) & (np.abs(mean) <= FREE_REDUCED_COST * (p @ np.abs(own.slope)))] = 0.0
    return float(Cuts(np.zeros(1), -mean[None]).over(lo, hi)[0] - p @ own.rounding(lo, hi))


def choices(work: Subproblems, batches: list[TreeBatch]) -> tuple[np.ndarray, np.ndarray]:
    work.remember(batches)
    costs = work.by_scenario([batch.incumbents.cost for batch in batches])
    points = work.by_scenario([batch.incumbents.x[:, : len(work.integer)] for batch in batches])
    return np.where(np.isfinite(costs)[:, None], points, np.nan), costs


def lr_subproblem(work: Subproblems, request: Request) -> Evaluation:
    """LR: every first-stage variable is copied, so the scenarios are independent."""
    region, pool, multipliers = request[:3]
    error = imbalance(work, request)
    known = pool.lower(region.lo, region.hi, multipliers[work.share.scenarios]) if pool.rounds else None
    forest = work.free(region, known, multipliers)
    if request.columns:
        request.columns.collect(forest.batches, region.hi - region.lo)
    forest.on_step.append(lambda totals: request.prove(totals.lower + error))
    with work.runtime.phase("scenario problems"):
        cutoff, last = request.cutoff - error, work.runtime.limits.nodes + request.patience
        totals = forest.grow(
            request.tolerance,
            cutoff,
            request.nodes,
            lambda t: work.runtime.limits.nodes >= last and t.upper < cutoff < np.inf,
        )
    lower = work.by_scenario([batch.lower for batch in forest.batches])
    return Evaluation(totals.lower + error, totals.upper, *choices(work, forest.batches), lower)

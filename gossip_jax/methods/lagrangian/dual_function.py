"""The Lagrangian dual function of nonanticipativity over one node, and LR's way to evaluate it.

Each scenario has its own copy of the dualised first stage, priced by multipliers whose expectation is zero.
A value always adds up bounds taken at one set of multipliers, however early their searches stopped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.forest import Totals, TreeBatch
from gossip_jax.methods.state import Forests, Pool, Region
from gossip_jax.methods.state.prices import imbalance
from gossip_jax.operations import Interval


class DualValue(NamedTuple):
    """The dual function at one set of multipliers."""

    value: float  # proven
    points: np.ndarray  # (scenarios, first-stage scalars): each scenario's choice; NaN if it has none
    costs: np.ndarray  # (scenarios,): without the multipliers' term
    lower: np.ndarray | None  # (scenarios,): with it; None if the bounds hold only for shared integers


class Request(NamedTuple):
    """Where, and how exactly, the dual function is wanted."""

    region: Region
    pool: Pool
    multipliers: np.ndarray
    tolerance: Callable[[float], float]
    cutoff: float
    prove: Callable[[float], object] = lambda bound: None  # takes each bound on the way
    nodes: float = np.inf
    wanted: float = -np.inf  # it ends once its points show that the value is lower,
    patience: float = 0  # and it has spent so many nodes
    is_futile: Callable[[float], bool] = lambda bound: False  # it also ends if this says so of its bound


class Lagrangian(NamedTuple):
    """A way to relax nonanticipativity."""

    evaluate: Callable[[Forests, Request], DualValue]
    copies_integers: bool


def choices(forests: Forests, batches: list[TreeBatch]) -> tuple[np.ndarray, np.ndarray]:
    """Return each scenario's first stage in a search, and its cost."""
    scenarios = forests.scenarios
    forests.remember(batches)
    costs = scenarios.by_scenario([batch.incumbents.cost for batch in batches])
    points = scenarios.by_scenario([batch.incumbents.x[:, : len(scenarios.integer)] for batch in batches])
    return np.where(np.isfinite(costs)[:, None], points, np.nan), costs


def lr_subproblem(forests: Forests, request: Request) -> DualValue:
    """Copy every first-stage variable, which makes the scenarios independent."""
    scenarios = forests.scenarios
    region, pool, multipliers = request[:3]
    error = imbalance(scenarios.probabilities, multipliers, Interval(region.lo, region.hi))
    known = pool.lower(region.lo, region.hi, multipliers[scenarios.share.scenarios]) if pool.rounds else None
    forest = forests.free(region, known, multipliers)
    forest.watchers.append(lambda totals: request.prove(totals.lower + error))
    cutoff = request.cutoff - error
    limits = scenarios.runtime.limits
    patient_until = limits.nodes + request.patience

    def falls_short(totals: Totals) -> bool:
        is_refuted = limits.nodes >= patient_until and totals.upper + error < request.wanted
        return is_refuted or request.is_futile(totals.lower + error)

    with scenarios.runtime.phase("scenario problems"):
        totals = forest.grow(request.tolerance, cutoff, request.nodes, falls_short)
    lower = scenarios.by_scenario([batch.lower for batch in forest.batches])
    return DualValue(totals.lower + error, *choices(forests, forest.batches), lower)

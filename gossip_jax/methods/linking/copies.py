"""A priced problem in which each scenario has its own copy of the continuous first stage.

This is one value of MLR's dual function, and takes the place of a whole search where that would be slow.
"""

import numpy as np

from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.lagrangian.dual_function import Request
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem
from gossip_jax.methods.linking.pricing import Inner
from gossip_jax.methods.state import Forests, Pool, Region, Scenarios
from gossip_jax.operations import Interval

_NUDGE = 1e-6  # of a threshold's range: just above it, the scenarios that are tied at it count as below


def copies_at(priced: Scenarios, bounds: Inner, multipliers: np.ndarray) -> np.ndarray | None:
    """Bound the problem, and return the scenarios' choices (scenarios, first-stage scalars) if all have one.

    Their whole points are then the blocks' warm starts.
    """
    request = Request(priced.root, Pool(), multipliers, bounds.gap_at, bounds.cutoff, bounds.prove)
    found = mlr_subproblem(Forests(priced, bounds), request)
    bounds.prove(found.value)
    return None if np.isnan(found.points).any() else found.points


def has_only_thresholds(scenarios: Scenarios, region: Region) -> bool:
    """Say whether integers are free, and continuous variables, none of which is in a term or the cost.

    A CVaR's threshold is such a variable. It would call for LR, which is far slower than NGBD.
    """
    is_free = region.width > 0
    continuous = np.flatnonzero(is_free & ~scenarios.integer)
    systems = [block.system for block in scenarios.blocks]
    is_priced = any(system.first_stage_cost[:, continuous].any() for system in systems)
    is_operand = any(system.structure.operands[continuous].any() for system in systems)
    return bool(0 < len(continuous) < np.count_nonzero(is_free) and not (is_priced or is_operand))


def threshold_multipliers(priced: Scenarios, known: np.ndarray | None) -> np.ndarray:
    """Return multipliers from the slopes at a known first stage. For a CVaR they weight that plan's tail."""
    region = priced.root
    if known is None:
        return np.zeros((priced.count, len(region.lo)))
    point = np.where(priced.integer, known, np.minimum(known + _NUDGE * region.width, region.hi))
    lps = scenario_lps(priced, region, Interval(point, point), points=False)
    slopes = priced.share.gathered(lps.cuts.slope)
    # Slopes of one sign shrink until the mean is zero, since a shift would send the copies to their bounds.
    rising, falling = np.maximum(slopes, 0.0), np.minimum(slopes, 0.0)
    up, down = priced.probabilities @ rising, -priced.probabilities @ falling
    least = np.minimum(up, down)
    return -np.where(least > 0, rising * (least / up) + falling * (least / down), 0.0)

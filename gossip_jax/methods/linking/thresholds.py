"""A priced problem whose first stage is integer but for variables without a cost, such as a CVaR's threshold.

Those would call for LR, which is far slower than NGBD. So each scenario gets its own copy of them instead, at
the multipliers that a known plan suggests. For a CVaR, these weight the scenarios in that plan's tail.
"""

import numpy as np

from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.lagrangian.dual_function import Request
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem
from gossip_jax.methods.linking.pricing import Inner
from gossip_jax.methods.state import Forests, Pool, Region, Scenarios
from gossip_jax.operations import Interval

_NUDGE = 1e-6  # of a threshold's range: just above it, the scenarios that are tied at it count as below


def has_only_thresholds(scenarios: Scenarios, region: Region) -> bool:
    """Say whether integers are free, and continuous variables, none of which is in a term or the cost."""
    is_free = region.width > 0
    continuous = np.flatnonzero(is_free & ~scenarios.integer)
    is_used = any(
        block.system.first_stage_cost[:, continuous].any()
        or block.system.structure.operands[continuous].any()
        for block in scenarios.blocks
    )
    is_mixed = 0 < len(continuous) < np.count_nonzero(is_free)
    return bool(is_mixed and not is_used and np.isfinite(region.width).all())


def best_integers(priced: Scenarios, bounds: Inner, known: np.ndarray | None) -> np.ndarray | None:
    """Bound the problem with copies, and return a first stage with its best integers if it has found any."""
    region = priced.root
    multipliers = np.zeros((priced.count, len(region.lo)))
    if known is not None:
        known = np.where(priced.integer, known, np.minimum(known + _NUDGE * region.width, region.hi))
        slopes = priced.share.gathered(
            scenario_lps(priced, region, Interval(known, known), points=False).cuts.slope
        )
        multipliers = -_balanced(slopes, priced.probabilities)
    request = Request(region, Pool(), multipliers, bounds.gap_at, bounds.cutoff, bounds.prove)
    found = mlr_subproblem(Forests(priced, bounds), request)
    bounds.prove(found.value)
    return None if np.isnan(found.points[0]).any() else found.points[0]


def _balanced(slopes: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Shrink the slopes of one sign until their mean is zero. A shift would send copies to their bounds."""
    rising, falling = np.maximum(slopes, 0.0), np.minimum(slopes, 0.0)
    up, down = probabilities @ rising, -probabilities @ falling
    least = np.minimum(up, down)
    return np.where(least > 0, rising * (least / up) + falling * (least / down), 0.0)

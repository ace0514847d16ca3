"""Prices on the scenarios' copies of the first stage, whose expectation is zero."""

import numpy as np

from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import FREE_REDUCED_COST


def neutral_prices(scenarios: Scenarios) -> np.ndarray:
    """Return the prices (scenarios, first) at which every scenario pays the expected first-stage costs."""
    p = scenarios.probabilities
    costs = scenarios.by_scenario([block.system.first_stage_cost for block in scenarios.blocks])
    return np.where((p > 0)[:, None], p @ costs / p.sum() - costs, 0.0)


def imbalance(probabilities: np.ndarray, prices: np.ndarray, box: Interval) -> float:
    """Return what the prices' rounded sum can take from a bound."""
    lo, hi = box
    own = Cuts(np.zeros(len(probabilities)), prices)
    mean = probabilities @ own.slope
    # On an unbounded variable, noise is a reduced cost like any other.
    mean[np.isinf(hi - lo) & (np.abs(mean) <= FREE_REDUCED_COST * (probabilities @ np.abs(own.slope)))] = 0.0
    return float(Cuts(np.zeros(1), -mean[None]).over(lo, hi)[0] - probabilities @ own.rounding(lo, hi))

"""Dual values are computed only as exactly, and raised only as long, as the node's gap deserves."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class InexactDuals(Step):
    """Its calls are looks at the ascent's pace, and its successes the ascents that it ended."""

    name = "inexact_duals"

    looseness: float = 0.15  # share of the gap by which a scenario search may stop short
    window: int = 4  # bundle steps
    pays: float = 0.05  # share of the gap that each must close, on average

    def tolerance(self, value: float, bounds: GlobalBounds) -> float:
        if bounds.upper == np.inf:
            return bounds.tolerance(value)
        return self.looseness * min(bounds.upper - value, 0.1 * abs(value))

    def slow(self, values: list[float], gap: float) -> bool:
        return (
            len(values) > self.window
            and not values[-1] - values[-1 - self.window] > self.window * self.pays * gap
        )

"""Bundle steps on one node's multipliers, which leave their best value and their cuts with the node."""

from collections.abc import Callable

import numpy as np

from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.dual.steps import BoxSteps
from gossip_jax.methods.lagrangian.dual_function import DualValue, Lagrangian, Request
from gossip_jax.methods.state import LEAST_WEIGHT, Cuts, Forests, OpenNode
from gossip_jax.runtime import Work

_FIRST_RADIUS = 0.5  # in gaps
_LEAST_SPREAD = 0.3  # of the widest relative disagreement, that a variable is assumed to have
_NARROWEST_DUALISED = 1e-7  # relative width: a narrower range would get multipliers that swamp the costs


class Dual:
    def __init__(
        self,
        forests: Forests,
        node: OpenNode,
        lagrangian: Lagrangian,
        tolerance: Callable[[float], float],
        prove: Callable[[float], None],
    ) -> None:
        self._forests = forests
        self._node = node
        self._scenarios = scenarios = forests.scenarios
        self._lagrangian = lagrangian
        self._tolerance = tolerance
        self._prove = prove
        lo, hi, _ = node.region
        priced = np.isfinite(hi - lo) & (~scenarios.integer | lagrangian.copies_integers)
        self._dualised = priced & (hi - lo > _NARROWEST_DUALISED * np.abs(hi))
        center = np.zeros((scenarios.count, len(lo)))
        if node.multipliers is not None:
            center = np.where(priced & (scenarios.probabilities > 0)[:, None], node.multipliers, 0.0)
        node.planes = node.planes.restricted(lo, hi) if node.planes else self._no_planes()
        self.steps = BoxSteps(node.planes, center, np.zeros(len(lo)))
        self.values: list[float] = []  # the best after each step
        self.choices = np.full(center.shape, np.nan)  # each scenario's first stage, at the best multipliers
        self.proposal = self.choices  # where the model would have each scenario go

    def _no_planes(self) -> CuttingPlanes:
        return CuttingPlanes(self._scenarios.probabilities, len(self._scenarios.integer))

    def aim(self, gap: float) -> None:
        """Size the box so that multipliers on its edge would price the scenarios' disagreement at `gap`."""
        width = self._node.region.width
        known = ~np.isnan(self.choices).any(axis=1)
        points = self.choices[known]
        weights = self._scenarios.probabilities[known] + LEAST_WEIGHT
        spread = np.nan_to_num(weights @ np.abs(points - weights @ points / weights.sum()) / weights.sum())
        widest = np.where(self._dualised, spread / width, 0.0).max(initial=0.0)
        assumed = spread + (_LEAST_SPREAD * widest or 1.0) * width
        self.steps.radius = np.where(self._dualised, _FIRST_RADIUS * gap / assumed, 0.0)

    def step(self) -> None:
        """Take a bundle step. The first evaluates the multipliers that the node came with."""
        runtime = self._scenarios.runtime
        with runtime.phase("multipliers"):
            proposal = self.steps.ask(runtime.limits.seconds_left)
        multipliers = runtime.comm.leader(proposal.multipliers)
        value, found = self._value_at(multipliers)
        if self.steps.tell(value) or not self.values:
            self.choices = found.points
            self._node.multipliers = multipliers
            self._node.dual = value
        if self.values:
            self.proposal = proposal.mean_slopes
        self.values.append(self.steps.value)

    def finish(self) -> None:
        """Prove whatever the steps have left unproven, which is nothing here."""

    def _value_at(self, multipliers: np.ndarray) -> tuple[float, DualValue]:
        """Return the value by which the steps judge some multipliers, and the evaluation behind it."""
        found = self._evaluate(self._request(multipliers))
        return found.value, found

    def _request(self, multipliers: np.ndarray) -> Request:
        node = self._node
        cutoff = self._forests.bounds.cutoff
        return Request(node.region, node.pool, multipliers, self._tolerance, cutoff, self._prove)

    def _evaluate(self, request: Request) -> DualValue:
        """Raise the node's bound and add to its cuts and planes."""
        scenarios = self._scenarios
        node = self._node
        scenarios.runtime.limits.check()
        scenarios.runtime.counters.add(Work.DUAL_EVALUATION)
        found = self._lagrangian.evaluate(self._forests, request)
        self._prove(found.value)
        if found.lower is not None and found.value < np.inf:
            cuts = Cuts(found.lower, -request.multipliers)
            node.pool.add(cuts.take(scenarios.share.scenarios), scenarios.share)
        elif self.values and np.any((found.points != self.choices)[:, scenarios.integer]):
            # Cuts taken with other shared integers do not belong to one scenario's function.
            node.planes = self.steps.planes = self._no_planes()
        self.steps.planes.add(np.arange(scenarios.count), found.costs, found.points)
        return found

"""LR's bundle steps on estimates, with proofs only where they count.

Most of an evaluation goes into its proof, while the bundle needs only the scenarios' points. A short search
finds those, and their planes give an *estimate*, which lies above the dual function and bounds nothing. The
steps climb on estimates. Only the best multipliers get a proof: if they may fathom the node, and at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.lagrangian.dual_function import DualValue, Lagrangian, Request
from gossip_jax.methods.state import Forests, OpenNode
from gossip_jax.methods.state.prices import neutral_prices

_NODES_EACH = 5  # for each scenario in a short search: enough for its local solvers to have a turn
_FEWEST_NODES = 400  # a proof that needs no more is as quick as an estimate
_MARGIN = 0.5  # share of the allowed gap by which an estimate should pass the cutoff, since a proof lowers it
_FINEST = 0.3  # of its usual tolerance, for a proof that would otherwise just fail to fathom
_CAUTION = 2  # factor on the searches' length, and on the box, each time that estimates have misled


@dataclass
class Experience:
    """What the nodes of one first-stage tree have shown of estimates."""

    patience: float = 1.0  # factor on the length of a short search
    has_proof: bool = False  # some proof has run to its end


class EstimatedDual(Dual):
    def __init__(
        self,
        forests: Forests,
        node: OpenNode,
        lagrangian: Lagrangian,
        tolerance: Callable[[float], float],
        prove: Callable[[float], None],
        experience: Experience,
    ) -> None:
        super().__init__(forests, node, lagrangian, tolerance, prove)
        self._bounds = forests.bounds
        self._experience = experience
        self._trusted = self.steps.center  # the multipliers of the last whole proof, or else the first
        self._unproven = True  # the center has had no whole proof

    def step(self) -> None:
        """Take a step, and try to fathom the node if the estimate is then safely past the cutoff."""
        bounds = self._bounds
        center = self.steps.center
        self._add_incumbent()
        super().step()
        self._unproven |= len(self.values) > 1 and self.steps.center is not center
        self._review_center()
        if self._node.depth == 0 and len(self.values) == 1:
            self._try_neutral_prices()
        if not self._experience.has_proof:  # none may ever end, so none waits
            self.finish()
        if self.steps.value > bounds.cutoff + _MARGIN * (bounds.upper - bounds.cutoff):
            self._prove_center(wanted=bounds.cutoff)

    def finish(self) -> None:
        """Prove the value at the best multipliers, if its estimate promises a notably better bound."""
        node = self._node
        for _ in range(2):  # the second time at the trusted ones, if the first proof has led back there
            if self.steps.value > min(node.bound + self._tolerance(self.steps.value), self._bounds.cutoff):
                self._prove_center(wanted=node.bound)

    def _try_neutral_prices(self) -> None:
        """Try charging every scenario the expected first-stage costs, since an LP's duals may be worse."""
        steps = self.steps
        neutral = np.where(self._dualised, neutral_prices(self._scenarios), 0.0)
        if self._node.bound >= self._bounds.cutoff or np.allclose(neutral, steps.center):
            return
        self._evaluate(self._short(neutral, wanted=np.inf))
        estimate = self._estimate(neutral)
        if steps.value + self._tolerance(estimate) < estimate < np.inf:
            steps.center = self._node.multipliers = neutral
            steps.value = estimate
            self._unproven = True
            self._prove_center(wanted=max(self._node.bound, self._estimate(self._trusted)))

    def _value_at(self, multipliers: np.ndarray) -> tuple[float, DualValue]:
        is_first = not (self.values or self._experience.has_proof)
        found = self._evaluate(self._short(multipliers, wanted=self._node.bound if is_first else np.inf))
        estimate = self._estimate(multipliers)
        if self.values:
            self._review_center()
        elif is_first and estimate >= self._node.bound:
            self._unproven = False
            self._experience.has_proof = True
        return max(found.value, estimate if estimate < np.inf else -np.inf), found

    def _short(self, multipliers: np.ndarray, wanted: float) -> Request:
        """Ask for a search that soon ends if its points show that the value is less than is `wanted`."""
        nodes = self._experience.patience * max(_NODES_EACH * self._scenarios.count, _FEWEST_NODES)
        request = self._request(multipliers)
        return request._replace(tolerance=self._tolerance_to_fathom, wanted=wanted, patience=nodes)

    def _tolerance_to_fathom(self, value: float) -> float:
        usual = self._tolerance(value)
        excess = value - self._bounds.cutoff
        return min(usual, max(excess, _FINEST * usual)) if excess > 0 else usual

    def _prove_center(self, wanted: float) -> None:
        if not self._unproven or self._node.bound >= self._bounds.cutoff:
            return
        center = self._scenarios.comm.leader(self.steps.center)
        self.choices = self._evaluate(self._short(center, wanted)).points
        if not self._estimate(center) < wanted:
            self._trusted = center
            self._unproven = False
            self._experience.has_proof = True
        self._review_center()

    def _review_center(self) -> None:
        """Lower the center's estimate by the new planes. If it has misled, go back to the trusted one."""
        steps = self.steps
        steps.value = min(steps.value, self._estimate(steps.center))
        trusted = self._estimate(self._trusted)
        if steps.value + self._tolerance(trusted) < trusted < np.inf:
            steps.center = self._trusted
            steps.value = trusted
            steps.radius = steps.radius / _CAUTION
            self._experience.patience *= _CAUTION
            self._node.multipliers = self._trusted
        self._node.dual = steps.value

    def _estimate(self, multipliers: np.ndarray) -> float:
        return self._scenarios.comm.leader(self.steps.planes.total(multipliers))

    def _add_incumbent(self) -> None:
        """Give each scenario the plane of the best plan, so that no estimate passes that plan's cost."""
        scenarios = self._scenarios
        solution = self._bounds.solution
        if solution and self._node.region.holds(solution.point):
            points = np.tile(solution.point, (scenarios.count, 1))
            self.steps.planes.add(np.arange(scenarios.count), scenarios.by_scenario(solution.costs), points)

"""The first-stage node that LR or MLR is working on, as the site of their steps."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gossip_jax.methods.lagrangian.dispersion import splittable
from gossip_jax.methods.lagrangian.dual_function import Lagrangian
from gossip_jax.methods.primal import Lead, PrimalFinding, UpperBounding
from gossip_jax.methods.state import Bound, Box, Forests, Frontier, OpenNode, Region
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.runtime import Site

_NO_INCUMBENT = 0.1  # of the bound's size: the gap that is assumed until there is one
_LEAST_GAP = 1e-6  # likewise, at a bound of zero


@dataclass
class CurrentNode(Site):
    collective = True

    node: OpenNode
    frontier: Frontier
    forests: Forests
    primal: UpperBounding
    lagrangian: Lagrangian
    tolerance: Callable[[float], float]  # how exactly a dual value is worth knowing
    parts: list[Region] = field(default_factory=list)  # what it has been split into

    def __post_init__(self) -> None:
        self.scenarios = self.forests.scenarios
        self.bounds = self.forests.bounds

    @property
    def is_open(self) -> bool:
        """Say whether it is neither fathomed nor split."""
        return self.node.bound < self.bounds.cutoff and not self.parts

    def gap(self, bound: float) -> float:
        """Return the way from `bound` to the incumbent, or a guess at that."""
        if not np.isfinite(bound):
            return 1.0
        return (
            self.bounds.upper - bound
            if self.bounds.upper < np.inf
            else _NO_INCUMBENT * abs(bound) + _LEAST_GAP
        )

    def prove(self, bound: float) -> None:
        self.frontier.raise_bound(self.node, bound)

    def accept(self, finding: Bound | Box | PrimalFinding) -> bool:
        match finding:
            case Bound(value):
                self.prove(value)
                return not self.is_open
            case Box(region, level):
                self.bounds.discard_above(level)
                if region is None:
                    self.prove(np.inf)
                    return True
                before = self.node.region
                self.node.region = region
                return bool(np.any((region.lo > before.lo) | (region.hi < before.hi)))
            case Lead():
                return self.primal.accept(finding._replace(bound=self.node.bound))
            case _:
                return self.primal.accept(finding)

    def propagate(self) -> None:
        if self.is_open:
            self.accept(Box(by_propagation(self.scenarios, self.node.region)))

    def evaluate_if_a_point(self) -> None:
        region = self.node.region
        if self.is_open and not splittable(region.lo, region.hi).any():
            self.primal.evaluate(region.lo, nodes=np.inf)

    def try_mean(self, choices: np.ndarray) -> None:
        if self.is_open:
            self.primal.try_mean(self.node, choices)

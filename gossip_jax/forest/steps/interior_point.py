"""Newton's method from the nodes' points, for the curved equations and optima that successive LP misses."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.local_minima import descend
from gossip_jax.forest.starts import LocalSolver, Starts
from gossip_jax.nlp import COLD, WARM
from gossip_jax.nlp.scenario_programs import varied


@dataclass(frozen=True)
class InteriorPoint(LocalSolver):
    name = "interior_point"

    share: float = 0.03
    after: int = 5  # nodes in a tree
    late: int = 100  # in a scenario's recourse that has a point, if products are the only terms
    sample: int = 12  # starts that are tried first
    telling: float = 0.3  # share of their trees that must gain, for the others to follow

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        usable = bool(incumbents.system.structure.terms) and incumbents.schedule.due(self)
        system, pointless = incumbents.system, np.isinf(incumbents.value[starts.nodes.tree])
        needed = pointless | bool(len(system.structure.curved) or not system.is_recourse)
        return np.flatnonzero((starts.spent >= np.where(needed, self.after, self.late)) & usable)

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        return self._sample_first(
            incumbents, starts.nodes.tree[chosen], starts.x[chosen], varied(len(chosen))
        )

    def suits(self, incumbents: Incumbents, trees: np.ndarray) -> bool:
        """Where products are the only terms, successive LP has most likely found the minimum, if anything."""
        structure = incumbents.system.structure
        needed = len(structure.curved) or (structure.terms and np.isinf(incumbents.value[trees]).any())
        return bool(needed) and incumbents.schedule.due(self)

    def polish(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        known = np.isfinite(incumbents.value[trees])
        return self._sample_first(incumbents, trees, x, np.where(known, WARM, 0.1 * COLD))

    def _sample_first(
        self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray, level: np.ndarray
    ) -> bool:
        lacking = np.flatnonzero(np.isinf(incumbents.value[trees]))
        first = lacking if len(lacking) else np.arange(len(trees))
        first = first[:: -(-len(first) // self.sample)]
        tried = np.unique(trees[first])
        paid = descend(incumbents, trees[first], x[first], level[first]) >= self.telling * len(tried)
        rest = np.flatnonzero(
            ~np.isin(trees, tried) & (np.isinf(incumbents.value[trees]) | (not len(lacking)))
        )
        if paid and len(rest):
            descend(incumbents, trees[rest], x[rest], level[rest])
        return paid

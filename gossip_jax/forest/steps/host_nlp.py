"""A second opinion from Ipopt or Uno, as the last resort for a tree without a point."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.local_minima import offer_minima, with_integers_fixed
from gossip_jax.forest.starts import Heuristic, Starts
from gossip_jax.nlp.scenario_programs import solved_by_host


@dataclass(frozen=True)
class HostNlp(Heuristic):
    name = "host_nlp"

    share: float = 0.05
    ipopt: bool = True  # where it is installed
    after: int = 20  # nodes without a point
    late: int = 200  # likewise in a scenario's recourse, which is more likely to have none
    at_once: int = 2  # trees

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        usable = incumbents.system.structure.terms and incumbents.schedule.due(self)
        after = self.late if incumbents.system.is_recourse else self.after
        return starts.without_point(incumbents, after)[: self.at_once if usable else 0]

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        trees, x, paid = starts.nodes.tree[chosen], starts.x[chosen], False
        nlp, hopeful = with_integers_fixed(incumbents, trees, x)
        for k in hopeful[:, None]:
            local = solved_by_host(incumbents.kernels.runtime, nlp.take(k), x[k].T, self.ipopt)
            paid |= offer_minima(incumbents, trees[k], local.x.T)
        return paid

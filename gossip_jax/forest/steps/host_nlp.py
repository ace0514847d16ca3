"""A second opinion from Ipopt or Uno, as the last resort for a tree without a point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Points, Starts, minima, with_integers_fixed
from gossip_jax.nlp import solved_by_host
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class HostNlp(Step[Starts]):
    name = "host_nlp"
    phase = "local search"

    share: float = 0.05
    ipopt: bool = True  # where it is installed
    after: int = 20  # nodes without a point
    after_in_recourse: int = 200  # likewise in a scenario's recourse, which is more likely to have none
    at_once: int = 2  # trees, since each is solved on its own

    def _chosen(self, site: Starts) -> np.ndarray:
        after = self.after_in_recourse if site.incumbents.system.is_recourse else self.after
        return site.without_point(after)[: self.at_once]

    def applies(self, site: Starts) -> bool:
        return bool(site.incumbents.system.structure.terms) and len(self._chosen(site)) > 0

    def run(self, site: Starts) -> Iterator[Points]:
        incumbents = site.incumbents
        chosen = self._chosen(site)
        trees = site.trees[chosen]
        x = site.x[chosen]
        nlp, hopeful = with_integers_fixed(incumbents, trees, x)
        for k in hopeful[:, None]:
            local = solved_by_host(incumbents.kernels.runtime, nlp.take(k), x[k].T, self.ipopt)
            yield minima(incumbents.system, trees[k], local.x.T)

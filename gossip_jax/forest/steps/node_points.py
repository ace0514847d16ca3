"""Every node's LP point goes to the checker. Where only the cost is nonlinear, each of them is feasible."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.forest import LpPoints, Points
from gossip_jax.runtime import Paid, Step, Work


@dataclass(frozen=True)
class NodePoints(Step[LpPoints]):
    name = "node_points"

    share: float = 0.005  # it fails every time on most models
    pays: float = 0.2  # share of the points that must be feasible

    def run(self, site: LpPoints) -> Iterator[Points | Paid]:
        before = site.incumbents.accepted
        counters = site.incumbents.kernels.runtime.counters
        counters.add(Work.CHECKED_BATCH)
        counters.add(Work.CHECKED_POINT, len(site.unchecked))
        yield Points(site.trees[site.unchecked], site.x[site.unchecked])
        yield Paid(site.incumbents.accepted - before >= self.pays * len(site.unchecked))

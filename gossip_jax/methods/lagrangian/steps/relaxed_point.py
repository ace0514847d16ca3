"""The optimum of a node's LP relaxation as a guess at the first stage."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.methods.lagrangian.node_relaxation import RelaxedOptimum
from gossip_jax.methods.primal import Lead
from gossip_jax.methods.state import CutsAt
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class RelaxedPoint(Step[RelaxedOptimum]):
    name = "relaxed_point"

    share: float = 0.3
    grace: int = 2

    def run(self, site: RelaxedOptimum) -> Iterator[CutsAt | Lead]:
        yield CutsAt(site.point)
        yield Lead(site.point, site.relaxation.benders.x)

"""A try at the incumbent's multipliers before anything else, which is all that a convex problem needs.

It ends as soon as the scenarios find points that show a duality gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.state import Bound
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class LocalDual(Step[CurrentNode]):
    name = "local_dual"

    nodes: int = 300  # for each scenario; a convex one needs far fewer

    def applies(self, site: CurrentNode) -> bool:
        return site.node.depth == 0 and site.primal.multipliers_in(site.node.region) is not None

    def run(self, site: CurrentNode) -> Iterator[Bound]:
        node = site.node
        p = site.scenarios.probabilities
        multipliers = site.primal.multipliers_in(node.region)
        assert multipliers is not None
        multipliers = (multipliers - p @ multipliers / p.sum()) * ~site.scenarios.integer * (p > 0)[:, None]
        cutoff = site.bounds.cutoff
        request = Request(node.region, node.pool, multipliers, site.tolerance, cutoff, wanted=cutoff)
        request = request._replace(prove=lambda bound: site.accept(Bound(bound)), nodes=self.nodes * len(p))
        yield Bound(lr_subproblem(site.forests, request).value)

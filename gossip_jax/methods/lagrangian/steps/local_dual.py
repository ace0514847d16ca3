"""A try at the incumbent's multipliers before anything else, which is all that a convex problem needs.

It ends as soon as the scenarios find points that show a duality gap, or the bound stops rising.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.state import Bound
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class LocalDual(Step[CurrentNode]):
    name = "local_dual"

    nodes: int = 300  # for each scenario; a convex one needs far fewer
    first_look: int = 10  # likewise, from which the gap must shrink each time that the nodes double,
    pace: float = 0.9  # to this share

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
        yield Bound(lr_subproblem(site.forests, request._replace(is_futile=self._judge(site))).value)

    def _judge(self, site: CurrentNode) -> Callable[[float], bool]:
        """Return a function that follows the search's bound, and says when that has stopped rising."""
        limits = site.scenarios.runtime.limits
        start = limits.nodes
        due = self.first_look * site.scenarios.count
        earlier = np.inf

        def is_futile(bound: float) -> bool:
            nonlocal due, earlier
            if limits.nodes - start < due:
                return False
            gap = site.bounds.upper - bound
            has_stalled = not gap < self.pace * earlier
            due = 2 * (limits.nodes - start)
            earlier = gap
            return has_stalled

        return is_futile

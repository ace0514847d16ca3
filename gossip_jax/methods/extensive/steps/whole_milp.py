"""An extensive form that is linear but for products with binaries goes to HiGHS whole."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.forest import MOST_MIP_NODES, solve_as_milp
from gossip_jax.methods.extensive.whole_tree import Solved, WholeRoot
from gossip_jax.runtime import Step

_SHARE = 0.99  # of the relative gap, so that HiGHS's way of measuring it cannot leave ours open
_ABSOLUTE_SHARE = 0.5  # likewise


@dataclass(frozen=True)
class WholeMilp(Step[WholeRoot]):
    name = "milp_solver"

    def applies(self, site: WholeRoot) -> bool:
        return site.tree.batch.is_milp

    def run(self, site: WholeRoot) -> Iterator[Solved]:
        bounds = site.tree.bounds
        kernels = site.tree.batch.tools.kernels
        gap = _ABSOLUTE_SHARE * bounds.tolerance(0.0)
        settings = {
            "mip_rel_gap": _SHARE * bounds.rel_gap,
            "mip_max_nodes": min(kernels.runtime.limits.nodes_left, MOST_MIP_NODES),
        }
        yield Solved(
            *solve_as_milp(site.tree.system, kernels, 0, gap, bounds.upper, None, site.watch, **settings)
        )

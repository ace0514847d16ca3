"""An extensive form that is linear but for products with binaries goes to HiGHS whole."""

from dataclasses import dataclass

from gossip_jax.decomposition.whole_tree import RootStep, WholeTree
from gossip_jax.spatial.delegation import by_highs, is_mixed_integer_linear


@dataclass(frozen=True)
class WholeMilp(RootStep):
    name = "milp_solver"

    def suits(self, tree: WholeTree) -> bool:
        return is_mixed_integer_linear(tree.system)

    def prepare(self, tree: WholeTree) -> bool:
        work, bounds = tree.work, tree.work.bounds
        settings = {
            "mip_rel_gap": 0.99 * work.options.rel_gap,
            "mip_max_nodes": min(work.budget.nodes_left, 2**31 - 1),
        }
        tree.learn(
            *by_highs(tree.batch, 0, 0.5 * bounds.tolerance(0.0), bounds.upper, tree.watch, **settings)
        )
        return bounds.closed or not tree.is_open

"""An extensive form that is linear but for products with binaries goes to HiGHS whole."""

from dataclasses import dataclass

from gossip_jax.forest.steps.delegation import by_highs
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.methods.extensive.whole_tree import RootStep, WholeTree


@dataclass(frozen=True)
class WholeMilp(RootStep):
    name = "milp_solver"

    def suits(self, tree: WholeTree) -> bool:
        return is_mixed_integer_linear(tree.system)

    def prepare(self, tree: WholeTree) -> bool:
        work, bounds = tree.work, tree.work.bounds
        settings = {
            "mip_rel_gap": 0.99 * work.options.rel_gap,
            "mip_max_nodes": min(work.runtime.limits.nodes_left, 2**31 - 1),
        }
        tree.learn(
            *by_highs(tree.batch, 0, 0.5 * bounds.tolerance(0.0), bounds.upper, tree.watch, **settings)
        )
        return bounds.closed or not tree.is_open

"""A try at the incumbent's multipliers before anything else, which is all that a convex problem needs.

It ends as soon as the scenarios find points that show a duality gap.
"""

from dataclasses import dataclass
from functools import partial

from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.lagrangian.first_stage_tree import Tightener, Tree
from gossip_jax.methods.state.frontier import Node


@dataclass(frozen=True)
class LocalDual(Tightener):
    name = "local_dual"

    nodes: int = 300  # for each scenario

    def applies(self, tree: Tree, node: Node) -> bool:
        return node.depth == 0 and tree.heuristics.multipliers_in(node.region) is not None

    def tighten(self, tree: Tree, node: Node) -> bool:
        work, prove, p = tree.work, partial(tree.frontier.raise_bound, node), tree.work.probabilities
        multipliers = tree.heuristics.multipliers_in(node.region)
        assert multipliers is not None
        multipliers = (multipliers - p @ multipliers / p.sum()) * ~work.integer * (p > 0)[:, None]
        nodes = self.nodes * work.problem.scenarios
        request = Request(
            node.region, node.pool, multipliers, tree.tolerance, work.bounds.cutoff, prove, nodes, patience=0
        )
        prove(lr_subproblem(work, request).value)
        return not tree.is_open(node)

"""For a large MILP: choose the first stage with the recourse's integers relaxed, then solve each scenario."""

from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.forest.steps.delegation import by_highs
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.methods.extensive.whole_tree import RootStep, WholeTree
from gossip_jax.methods.primal.upper_bounding import evaluate


@dataclass(frozen=True)
class RelaxAndFix(RootStep):
    name = "relax_and_fix"

    fewest_integers: int = 500  # in all recourse: HiGHS's own heuristics then neglect the first stage
    relaxed_nodes: int = 1000
    fixed_nodes: int = 100  # for each scenario

    def suits(self, tree: WholeTree) -> bool:
        many = tree.system.structure.integer[tree.system.first :].sum() >= self.fewest_integers
        return bool(many) and tree.work.problem.scenarios > 1 and is_mixed_integer_linear(tree.system)

    def prepare(self, tree: WholeTree) -> bool:
        work, system, before = tree.work, tree.system, tree.work.bounds.upper
        integer = system.structure.integer & (np.arange(system.structure.columns) < system.first)
        loose = replace(system, structure=replace(system.structure, integer=integer))
        settings = {
            "mip_rel_gap": work.options.rel_gap,
            "mip_max_nodes": min(work.runtime.limits.nodes_left, self.relaxed_nodes),
        }
        batch = TreeBatch(loose, work.tools(loose.structure))
        bound, x = by_highs(batch, 0, 0.0, before, lambda bound, x: tree.watch(bound, None), **settings)
        tree.watch(bound, None)
        return x is not None and evaluate(work, x[: system.first], nodes=self.fixed_nodes) < before

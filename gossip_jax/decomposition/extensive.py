"""Branch-and-bound on the extensive form: all scenarios in one tree."""

import numpy as np

from gossip_jax.decomposition.frontier import Frontier
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.decomposition.whole_tree import RootStep, WholeTree
from gossip_jax.spatial.forest import Forest


def extensive(work: Subproblems, frontier: Frontier) -> None:
    tree = WholeTree(work, frontier)
    for step in work.schedule.of(RootStep):
        if tree.is_open and step.suits(tree):
            work.budget.check(nodes_wanted=1)
            work.schedule.run(step, step.prepare, tree)
    forest = Forest([tree.batch], np.ones(1), work.budget)
    forest.on_step.append(tree.record)
    forest.grow(work.bounds.tolerance, work.bounds.cutoff)
    frontier.replace(tree.node, [])

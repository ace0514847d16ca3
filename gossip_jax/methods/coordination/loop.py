"""NGBD's enumeration, with a tree of families in place of a master of Benders cuts."""

from functools import partial

import numpy as np

from gossip_jax.forest.forest import Forest
from gossip_jax.methods.benders.enumeration import Enumeration, Goal
from gossip_jax.methods.benders.ngbd import ngbd
from gossip_jax.methods.coordination.families import Families
from gossip_jax.methods.coordination.tree import FamilyTree
from gossip_jax.methods.state.forests import Forests
from gossip_jax.methods.state.frontier import Frontier


def branch_and_fix(forests: Forests, frontier: Frontier) -> None:
    """Search the frontier's one node, unless its relaxation has no finite bound."""
    scenarios = forests.scenarios
    bounds = forests.bounds
    (node,) = frontier.nodes
    with scenarios.runtime.phase("master"):
        tree = FamilyTree(Families(scenarios, node.region))
    if tree.bound == -np.inf:
        return

    def primal(point: np.ndarray) -> Forest:
        return forests.fixed(node.region, np.where(scenarios.integer, point, node.region.lo))

    goal = Goal(lambda: bounds.cutoff, bounds.tolerance, partial(frontier.raise_bound, node), primal)
    for _ in ngbd(Enumeration(scenarios, tree, goal, frontier.visited)):
        pass

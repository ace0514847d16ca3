"""Branch-and-bound on the extensive form: all scenarios in one tree."""

from functools import partial

from gossip_jax.methods.extensive.whole_tree import RootStep, WholeTree
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.methods.state.scenarios import Subproblems


def extensive(work: Subproblems, frontier: Frontier) -> None:
    node = frontier.nodes[0]
    tree = WholeTree(work, node, partial(frontier.raise_bound, node))
    for step in work.schedule.of(RootStep):
        if tree.is_open and step.suits(tree):
            work.runtime.limits.check(nodes_wanted=1)
            work.schedule.run(step, step.prepare, tree)
    tree.search()
    frontier.replace(node, [])

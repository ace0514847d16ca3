"""Lagrangian relaxation (Kannan, 2018, section 2.3.3.1.2): branch-and-bound on the first stage.

Each scenario gets its own copy of every first-stage variable, so a dual value is one search over them all.
"""

from gossip_jax.methods.lagrangian.dual_function import lr_subproblem
from gossip_jax.methods.lagrangian.first_stage_tree import Tree


def lr(tree: Tree) -> None:
    while node := tree.select():  # the lowest bound
        if tree.tighten(node):
            dual = tree.lower_bound(node, lr_subproblem)  # at the inherited multipliers
            tree.upper_bound(node, dual.choices)
            tree.raise_dual(node, dual)
            tree.upper_bound(node, dual.proposal)
            tree.split(node, dual.choices, integers=True)
        tree.replace(node)  # by its children; by none if it is fathomed

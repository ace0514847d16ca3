"""Modified Lagrangian relaxation: Algorithm 3.1 of Kannan (2018).

Only the continuous first stage is copied and branched on. The integers stay shared, so each dual value is a
run of NGBD, and is at least as high as LR's at the same multipliers.
"""

from gossip_jax.methods.lagrangian.first_stage_tree import Tree
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem


def mlr(tree: Tree) -> None:
    while node := tree.select():  # the lowest bound
        if tree.tighten(node):  # FBBT_z, then aggressive bounds tightening
            dual = tree.lower_bound(node, mlr_subproblem)  # NGBD, at the inherited multipliers
            tree.upper_bound(node, dual.choices)  # its integers, with the scenarios' mean choice
            tree.raise_dual(node, dual)
            tree.upper_bound(node, dual.proposal)
            tree.split(node, dual.choices, integers=False)
        tree.replace(node)  # by its children; by none if it is fathomed

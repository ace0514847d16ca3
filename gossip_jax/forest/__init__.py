"""Batched spatial branch-and-bound over scenarios."""

from gossip_jax.forest.forest import Forest, Totals, expectation
from gossip_jax.forest.linear_programs import MOST_MIP_NODES, cost_unit, linear_relaxation, solve_as_milp
from gossip_jax.forest.local_minima import minima, next_known, with_integers_fixed
from gossip_jax.forest.points import Guesses, LpPoints, MovedStarts, Points, Polishing, Starts
from gossip_jax.forest.tree_batch import NewTrees, Tools, TreeBatch

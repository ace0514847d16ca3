"""Branch-and-bound on the first stage with Lagrangian bounds: LR and MLR of Kannan (2018).

LR (section 2.3.3.1.2) gives each scenario its own copy of every first-stage variable, so a dual value is one
search over them all. MLR (Algorithm 3.1) copies and branches on only the continuous ones. The integers stay
shared, so each dual value is a run of NGBD, and is at least as high as LR's at the same multipliers.
"""

from dataclasses import dataclass

from gossip_jax.methods.lagrangian.dual_function import Lagrangian, lr_subproblem
from gossip_jax.methods.lagrangian.first_stage_tree import FirstStageTree
from gossip_jax.methods.lagrangian.node_relaxation import LpBounds
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem
from gossip_jax.methods.primal.candidates import PrimalFinding
from gossip_jax.methods.primal.upper_bounding import UpperBounding
from gossip_jax.methods.state.findings import Bound
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.runtime.steps import Site

LAGRANGIANS = {
    "lr": Lagrangian(lr_subproblem, copies_integers=True),
    "mlr": Lagrangian(mlr_subproblem, copies_integers=False),
}


@dataclass
class BeforeBranching(Site):
    """The open part of the first stage, before the loop. A step may settle it by a search of its own."""

    collective = True

    primal: UpperBounding
    frontier: Frontier

    @property
    def is_open(self) -> bool:
        return not self.primal.bounds.closed

    def accept(self, finding: Bound | PrimalFinding) -> bool:
        if not isinstance(finding, Bound):
            return self.primal.accept(finding)
        for node in self.frontier.nodes:
            self.frontier.raise_bound(node, finding.value)
        return self.primal.bounds.closed


def branch_and_bound(tree: FirstStageTree) -> None:
    lp_bounds = LpBounds(tree.options.benders)
    while node := tree.select():  # the lowest bound
        node.propagate()
        tree.schedule.run(node)  # steps, such as FBBT_z and aggressive bounds tightening
        lp_bounds.bound(node)  # tighten by the LP relaxation, seed the multipliers, or split an integer
        node.evaluate_if_a_point()
        if node.is_open:
            dual = tree.dual_at(node)  # at the inherited multipliers
            node.try_mean(dual.choices)  # the upper bounding problem
            tree.raise_dual(node, dual)
            node.try_mean(dual.proposal)
            dual.finish()  # the proof at the best multipliers, if the steps took estimates
            tree.split(node, dual.choices)
        tree.replace(node)  # by its children; by none if it is fathomed

"""Where proofs are dear, the multipliers climb on estimates, and only the summit is proved.

An estimate comes from the feasible points found so far. It lies above the dual function and bounds nothing,
but one below the cutoff shows that no proof at those multipliers can fathom the node.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class Pricing(Step):
    """Its calls are nodes whose proofs were dear, and its successes those that it fathomed."""

    name = "pricing"
    collective = True

    short: int = 3  # nodes for each scenario, in a search for points only
    dear: int = 20  # likewise, in a proof that cannot fathom
    fewest_scenarios: int = 100  # fewer get as many nodes for that as this many
    proofs: int = 6  # at one node
    rounds: int = 20  # of climbing, before each
    settled: float = 0.03  # share of the way to the incumbent that a round must promise
    margin: float = 0.7  # share of the allowed gap by which the estimate should pass the cutoff

    def patience(self, work: Subproblems) -> int:
        return self.dear * max(work.problem.scenarios, self.fewest_scenarios)

    def ascend(self, work: Subproblems, node: Node, dual: Dual) -> bool:
        steps, cutoff = dual.steps, work.bounds.cutoff
        for _ in range(min(self.proofs, work.options.dual_iterations - len(dual.values))):
            if not self._climb(work, node, dual):
                break
            hopeful = steps.value >= cutoff
            if node.bound < cutoff:
                center = work.runtime.comm.leader(steps.center)
                found = dual.evaluate(center)
                dual.choices, node.multipliers, node.dual = found.points, center, found.value
            if node.bound >= cutoff or not hopeful:
                break
        return node.bound >= cutoff

    def _climb(self, work: Subproblems, node: Node, dual: Dual) -> bool:
        """Returns whether the center has moved."""
        steps, start, runtime = dual.steps, dual.steps.center, work.runtime
        upper, cutoff = work.bounds.upper, work.bounds.cutoff
        for _ in range(self.rounds):
            steps.value = runtime.comm.leader(steps.planes.total(steps.center))
            if node.bound >= cutoff or not -np.inf < steps.value < cutoff + self.margin * (upper - cutoff):
                break
            with runtime.phase("multipliers"):
                proposal = runtime.comm.leader(steps.ask(runtime.limits.seconds_left))
            dual.proposal = proposal.mean_slopes
            if runtime.comm.leader(steps.gain < self.settled * (upper - steps.value)):
                break
            dual.evaluate(proposal.multipliers, self.short * len(start))
            steps.value = runtime.comm.leader(steps.planes.total(steps.center))
            steps.tell(runtime.comm.leader(steps.planes.total(proposal.multipliers)))
        return runtime.comm.leader(steps.center is not start)

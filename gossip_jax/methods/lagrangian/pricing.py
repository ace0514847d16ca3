"""Where proofs are costly, the multipliers climb on estimates, and only the best of them is proved.

An estimate comes from the feasible points found so far. It lies above the dual function and bounds nothing,
but one below the cutoff shows that no proof at those multipliers can fathom the node.
"""

import numpy as np

from gossip_jax.methods.lagrangian.dual_ascent import Dual

_SHORT = 3  # nodes for each scenario, in a search for points only
_PROOFS = 6  # at one node; after that, splitting it gains more
_ROUNDS = 20  # of climbing, before each
_SETTLED = 0.03  # share of the way to the incumbent that a round must promise
_MARGIN = 0.7  # share of the allowed gap by which the estimate should pass the cutoff


def ascend_by_pricing(dual: Dual, proofs: int) -> None:
    """Alternate climbing and proving, with so many `proofs` at most."""
    cutoff = dual.forests.bounds.cutoff
    for _ in range(min(_PROOFS, proofs)):
        if not _climb(dual):
            break
        hopeful = dual.steps.value >= cutoff
        if dual.node.bound < cutoff:
            center = dual.forests.scenarios.comm.leader(dual.steps.center)
            dual.adopt(center, dual.evaluate(center))
        if dual.node.bound >= cutoff or not hopeful:
            break


def _climb(dual: Dual) -> bool:
    """Say whether the center has moved."""
    runtime = dual.forests.scenarios.runtime
    agreed = runtime.comm.leader
    upper = dual.forests.bounds.upper
    cutoff = dual.forests.bounds.cutoff
    steps = dual.steps
    start = steps.center
    for _ in range(_ROUNDS):
        steps.value = agreed(steps.planes.total(steps.center))
        if dual.node.bound >= cutoff or not -np.inf < steps.value < cutoff + _MARGIN * (upper - cutoff):
            break
        with runtime.phase("multipliers"):
            proposal = agreed(steps.ask(runtime.limits.seconds_left))
        dual.proposal = proposal.mean_slopes
        if agreed(steps.gain < _SETTLED * (upper - steps.value)):
            break
        dual.evaluate(proposal.multipliers, _SHORT * len(start))
        steps.value = agreed(steps.planes.total(steps.center))
        steps.tell(agreed(steps.planes.total(proposal.multipliers)))
    return agreed(steps.center is not start)

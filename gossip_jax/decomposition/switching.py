"""When `auto` leaves NGBD for Lagrangian branch-and-bound."""

import numpy as np

from gossip_jax.decomposition.lagrangian import Request, separate
from gossip_jax.decomposition.ngbd import Ngbd
from gossip_jax.decomposition.subproblems import Subproblems

_FIRST_LOOK = 4  # primal problems
_SPACING = 4  # looks thin out by this factor
_STALLED = 0.1  # the enumeration has closed less than this share of its gap since it had a point
_DECISIVE = 0.75  # share of the gap that a Lagrangian bound must close


class Switch:
    """Now and then, if the enumeration is slow, tries one Lagrangian bound with as much work as it has taken."""

    def __init__(self, work: Subproblems) -> None:
        self._work, self._due, self._bound = work, _FIRST_LOOK, -np.inf

    def __call__(self, search: Ngbd) -> bool:
        work, ledger, node = self._work, self._work.ledger, search.node
        if self._bound == -np.inf:
            self._bound = search.unvisited
        if len(search.solved) < self._due or ledger.upper == np.inf:
            return False
        gap, gain = ledger.cutoff - search.unvisited, search.unvisited - self._bound
        self._due, self._bound = _SPACING * len(search.solved), search.unvisited
        if gain >= _STALLED * gap:
            return False
        zero = np.zeros((work.problem.scenarios, len(work.integer)))
        decisive = search.unvisited + _DECISIVE * gap
        request = Request(
            node.region,
            node.pool,
            zero,
            ledger.tolerance,
            decisive,
            nodes=50 * work.budget.nodes,
            hurried=True,
        )
        found = separate(work, request)
        search.raise_unvisited(found.value)
        return found.value >= decisive

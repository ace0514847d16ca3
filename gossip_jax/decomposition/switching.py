"""When NGBD's enumeration stalls: add a Lagrangian cut, or leave for Lagrangian branch-and-bound."""

import numpy as np

from gossip_jax.decomposition.cuts import Cuts
from gossip_jax.decomposition.lagrangian import Request, separate
from gossip_jax.decomposition.ngbd import Ngbd
from gossip_jax.decomposition.subproblems import Subproblems

_FIRST_LOOK = 2  # primal problems
_SPACING = 2  # looks thin out by this factor
_MOST_MILPS = 50  # points worth enumerating when each costs a MILP
_CUT_PRICE, _POINT_PRICE = 2, 200  # in nodes: a Benders cut for each scenario, and the overhead of a visit
_EFFORT = 0.3  # share of the remaining enumeration's nodes that a cut may take
_BOLDNESS = 8  # and its limit as a multiple of the nodes so far
_FEWEST_NODES = 500  # for each scenario, or a cut is not worth trying
_LOOSENESS = 0.04  # share of the gap by which a cut may fall short
_DECISIVE = 0.75  # share of the gap that a cut must close for a Lagrangian tree to be promising
_EVALUATIONS = 15  # about as many dual values as a Lagrangian tree takes
_HELPFUL, _HOPELESS = 0.25, 300  # a weaker cut will do if the enumeration would cost this many of them


class Switch:
    """Called between master solves. Returns whether to leave, which it never does unless `may_leave`."""

    def __init__(self, work: Subproblems, may_leave: bool) -> None:
        self._work, self._may_leave = work, may_leave
        self._due, self._bound, self._visits = _FIRST_LOOK, -np.inf, 0
        self._spent = 0  # nodes, on cuts
        self._worthwhile: float = _FEWEST_NODES * work.problem.scenarios  # nodes that a new cut would need

    def __call__(self, search: Ngbd) -> bool:
        work, master, visits = self._work, search.benders.master, len(search.visited)
        if self._bound == -np.inf:
            self._bound = search.unvisited
        if len(search.solved) < self._due:
            return False
        gap = min(work.bounds.cutoff - search.unvisited, 100 * abs(search.unvisited) + 1)
        gain, before = max(search.unvisited - self._bound, 1e-9 * gap), work.budget.nodes
        left = min((visits - self._visits) * gap / gain, master.points_left)  # at the recent pace
        self._due, self._bound, self._visits = _SPACING * len(search.solved), search.unvisited, visits
        if master.points_left == np.inf and self._may_leave and left > _MOST_MILPS:
            return True
        per_point = (before - self._spent) / visits + _CUT_PRICE * work.problem.scenarios + _POINT_PRICE
        nodes = per_point * min(_EFFORT * left, _BOLDNESS * visits)
        if not nodes >= self._worthwhile or work.bounds.upper == np.inf:
            return False
        self._add_cut(search, gap, nodes)
        cost = work.budget.nodes - before
        self._spent, self._worthwhile = self._spent + cost, np.inf if cost < nodes else 3 * nodes
        search.raise_unvisited(master.integral(work.bounds.cutoff, _LOOSENESS * gap).bound)
        closed, self._bound = (search.unvisited - self._bound) / gap, search.unvisited
        decisive = closed >= _DECISIVE and per_point * master.points_left > _EVALUATIONS * cost
        hopeless = closed >= _HELPFUL and per_point * min(left, master.points_left) > _HOPELESS * cost
        return self._may_leave and (decisive or hopeless)

    def _add_cut(self, search: Ngbd, gap: float, nodes: float) -> None:
        """Bound each scenario's cost net of its linear first-stage part, over every first stage at once."""
        work, node = self._work, search.node
        slope = work.by_scenario([block.system.first_stage_cost for block in work.blocks])

        def tolerance(value: float) -> float:
            return _LOOSENESS * min(gap, abs(value))

        lower = separate(work, Request(node.region, node.pool, -slope, tolerance, np.inf, nodes=nodes)).lower
        assert lower is not None
        if np.any(lower == np.inf):
            search.raise_unvisited(np.inf)
        else:
            search.benders.master.learn(Cuts(lower, slope))

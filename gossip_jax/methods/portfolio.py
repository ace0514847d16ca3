"""Several methods on one problem, with the work going to whichever is closing the gap fastest.

They share the incumbent and the proven bound, and a latecomer starts from the leader's box and cuts. Each
is a coroutine, which may pause wherever it checks the limits. So no work is lost, and no loop knows of this.
"""

from contextlib import suppress
from contextvars import copy_context
from functools import partial

import numpy as np
from greenlet import greenlet

from gossip_jax.methods.contenders import Contender, Milestone, leader_and_next
from gossip_jax.methods.state.frontier import Frontier, OpenNode
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.runtime.limits import Stopped

_TURN = 3e7  # nanoseconds of effort between decisions
_HEAD_START = 5e8  # in which the first method runs alone, since most problems need no more
_HEAD_START_EACH = 2000  # likewise for each entry of each scenario's rows: some tens of LPs for each


class Portfolio:
    def __init__(self, contenders: list[Contender], scenarios: Scenarios, bounds: GlobalBounds) -> None:
        """Start with the first contender, which must have a frontier."""
        self.leader = contenders[0]
        self.contenders = contenders
        self._scenarios = scenarios
        self._runtime = scenarios.runtime
        self._bounds = bounds
        entries = sum(
            block.system.members * block.system.structure.pattern.entries for block in scenarios.blocks
        )
        self._head_start = max(_HEAD_START, _HEAD_START_EACH * entries)
        self._spent = 0  # by all, those that have ended too
        self._running = self._next = self.leader

    def run(self) -> None:
        """Take turns until the gap is closed or the best has ended. Each counts its own effort meanwhile."""
        limits = self._runtime.limits
        effort = self._runtime.counters.effort
        limits.on_check.append(self._give_way)
        try:
            while not self._bounds.closed and self._bounds.lower < np.inf:
                contender = self._next
                if self._resume(contender):
                    continue
                self.contenders.remove(contender)
                is_best = contender.bound >= self._bounds.lower and not contender.has_given_up
                if self._bounds.closed or is_best or not self.contenders:
                    self.leader = contender
                    break
                self._next = self._choose()
        finally:
            limits.on_check.remove(self._give_way)
            with limits.winding_down():
                for contender in self.contenders:
                    with suppress(Stopped):
                        if contender.coroutine:
                            self._resume(contender)
            self._runtime.counters.effort = effort + self._spent

    def hand_over(self, contender: Contender, method: str) -> None:
        """Let a contender go on by another method, unless a rival has already begun with that."""
        for rival in [rival for rival in self.contenders if rival.method == method]:
            if rival.coroutine is not None:
                contender.has_given_up = True
                return
            self.contenders.remove(rival)
        contender.method = method

    def _resume(self, contender: Contender) -> bool:
        """Run a contender until it gives way, and say whether it has more to do."""
        if contender.coroutine is None:
            contender.coroutine = greenlet(partial(contender.search, contender))
            contender.coroutine.gr_context = copy_context()
        self._running = contender
        self._runtime.counters.effort = contender.effort
        try:
            contender.coroutine.switch()
        finally:
            if contender.coroutine.dead:
                self._record(contender)
        return not contender.coroutine.dead

    def _inheritance(self) -> Frontier:
        """Return one node around the leader's. It has no bound, so that its method's own progress shows."""
        assert self.leader.frontier is not None
        nodes = self.leader.frontier.nodes
        if not nodes:
            return Frontier(self._bounds, [OpenNode(self._scenarios.root)])
        if len(nodes) == 1:
            node = OpenNode(nodes[0].region, pool=nodes[0].pool.copy())
        else:
            lo, hi = (
                np.min([n.region.lo for n in nodes], axis=0),
                np.max([n.region.hi for n in nodes], axis=0),
            )
            node = OpenNode(self._scenarios.root.narrowed(lo, hi))
        return Frontier(self._bounds, [node], self.leader.frontier.closed)

    def _record(self, contender: Contender) -> None:
        assert contender.frontier is not None
        effort = self._runtime.counters.effort
        bound = min(contender.frontier.bound, self._bounds.floor, self._bounds.upper)
        self._spent += effort - contender.effort
        contender.history.append(Milestone(effort, bound, contender.points_left))

    def _give_way(self) -> None:
        """Pause the running contender if it is another's turn. All ranks do this together."""
        running = self._running
        comm = self._runtime.comm
        if len(self.contenders) == 1 or not comm.leader(
            self._runtime.counters.effort - running.effort >= _TURN
        ):
            return
        self._record(running)
        self._next = self._choose()
        if self._next is not running or self._bounds.closed:
            assert running.coroutine is not None and running.coroutine.parent is not None
            with self._scenarios.schedule.paused(), self._runtime.phase("search"):
                running.coroutine.parent.switch()

    def _choose(self) -> Contender:
        """Find the leader, and return whose turn it is."""

        def places() -> list[int]:
            chosen = leader_and_next(self.contenders, self._bounds, self._head_start)
            return list(map(self.contenders.index, chosen))

        leader, chosen = (self.contenders[place] for place in self._runtime.comm.from_leader(places))
        for contender in leader, chosen:
            contender.frontier = contender.frontier or self._inheritance()
        self.leader = leader
        return chosen

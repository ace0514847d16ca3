"""Several methods on one problem, with the work going to whichever is closing the gap fastest.

They share the incumbent and the proven bound, and a latecomer starts from the leader's box and cuts. Each
is a coroutine, which may pause wherever it checks the limits. So no work is lost, and no loop knows of this.
"""

from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from greenlet import greenlet

from gossip_jax.methods.state.frontier import Frontier, OpenNode
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.runtime.limits import Stopped

_TURN = 3e7  # nanoseconds of effort between decisions
_HEAD_START = 5e8  # in which the first method runs alone, since most problems need no more
_HEAD_START_EACH = 2000  # likewise for each entry of each scenario's rows: some tens of LPs for each
_LONGER = 4  # head starts, for a method that watches its own progress
_TRIAL = 0.2  # of the leader's effort, that a method gets while it may yet take the lead
_TRICKLE = 0.05  # likewise once it is far behind, in case its bound has only paused
_BEHIND = 2  # times the leader's forecast gap, from which it is far behind
_BRISK = 0.6  # a leader whose gap falls to this share as its effort doubles leaves the others a trickle
_STALLED = 0.95  # likewise, a leader whose gap stays above this share has stopped,
_BOOST = 3  # and a decomposition, whose bound rises in jumps, gets so many times its usual share
_FAIR_TRIAL = 0.5  # of the head start: the effort before which it is not judged
_HORIZON = 2  # times the effort so far: if the leader is forecast to finish within that, it runs alone


@dataclass(eq=False)
class Contender:
    """A method, which `search` runs to its end on a frontier of its own."""

    method: str
    search: Callable[["Contender"], None]
    frontier: Frontier | None = None  # none until its first turn
    effort: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)  # effort and bound, after each turn
    coroutine: greenlet | None = None
    knows_its_pace: bool = False  # it forecasts its own end, and hands over if that is far
    has_given_up: bool = False

    @property
    def bound(self) -> float:
        return self.history[-1][1] if self.history else -np.inf

    @property
    def halfway(self) -> float:
        """Return its bound at half its effort."""
        earlier = (bound for effort, bound in reversed(self.history) if 2 * effort <= self.effort)
        return next(earlier, -np.inf)

    def forecast(self, target: float, further: float) -> float:
        """Return its gap to `target` after some `further` effort, if it falls as a power of the effort."""
        halfway = self.halfway
        gap = target - self.bound
        if halfway == -np.inf or not gap > 0:
            return gap
        return gap * (gap / (target - halfway)) ** np.log2(1 + further / self.effort)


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
        self._spent += self._runtime.counters.effort - contender.effort
        contender.effort = self._runtime.counters.effort
        contender.history.append(
            (contender.effort, min(contender.frontier.bound, self._bounds.floor, self._bounds.upper))
        )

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
        places = self._runtime.comm.from_leader(lambda: list(map(self.contenders.index, self._ranked())))
        leader, chosen = (self.contenders[place] for place in places)
        for contender in leader, chosen:
            contender.frontier = contender.frontier or self._inheritance()
        self.leader = leader
        return chosen

    def _ranked(self) -> tuple[Contender, Contender]:
        bounds = self._bounds
        total = sum(contender.effort for contender in self.contenders)
        first = self.contenders[0]
        is_early = total < self._head_start * (_LONGER if first.knows_its_pace else 1)
        if is_early and first.effort == total:
            return first, first
        if bounds.lower == -np.inf:
            return first, first if is_early else min(self.contenders, key=lambda c: c.effort)
        target = min(bounds.upper, bounds.lower + abs(bounds.lower) + bounds.abs_gap)
        gaps = [contender.forecast(target, _HORIZON * total) for contender in self.contenders]
        leader = self.contenders[int(np.argmin(gaps))]
        if bounds.upper < np.inf and min(gaps) <= bounds.tolerance(target):
            return leader, leader
        left, before = bounds.upper - leader.bound, bounds.upper - leader.halfway
        is_brisk = left < _BRISK * before < np.inf
        has_stalled = _STALLED * before < left < np.inf
        for contender, gap in zip(self.contenders, gaps, strict=True):
            hopeful = contender.effort < _FAIR_TRIAL * self._head_start or gap < _BEHIND * min(gaps)
            share = _TRIAL if hopeful and not is_brisk else _TRICKLE
            if has_stalled and contender.method != "extensive":
                share *= _BOOST
            if contender.effort < share * leader.effort:
                return leader, contender
        return leader, leader

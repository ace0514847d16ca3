"""The methods that contend in one solve: how each is doing, which leads, and whose turn it is.

Efforts are estimated nanoseconds, as in `Counters`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from greenlet import greenlet

from gossip_jax.methods.benders.enumeration import Master
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.methods.state.global_bounds import GlobalBounds

_LONGER = 4  # head starts, for a method that counts the points that it has left
_LEVEL = 0.7  # of the leader's effort, for a method that is as far as the leader was with as little
_TRIAL = 0.2  # likewise while it may yet take the lead
_TRICKLE = 0.05  # and once it is far behind, in case its bound has only paused
_BEHIND = 2  # times the leader's forecast gap, from which it is far behind
_BRISK = 0.6  # a leader whose gap falls to this share as its effort doubles leaves the others a trickle
_STALLED = 0.95  # likewise, a leader whose gap stays above this share has stopped,
_BOOST = 3  # and a method whose bound rises in jumps gets so many times its usual share
_FAIR_TRIAL = 0.5  # of the head start: the effort before which a method is not judged
_HORIZON = 2  # times the effort so far: if the leader is forecast to finish within that, it runs alone


class Milestone(NamedTuple):
    """How a method stood after a turn."""

    effort: int = 0
    bound: float = -np.inf
    points_left: float = np.inf


@dataclass(eq=False)
class Contender:
    """A method, which `search` runs to its end on a frontier of its own."""

    method: str
    search: Callable[["Contender"], None]
    frontier: Frontier | None = None  # none until its first turn
    first_turn: float = 0  # the effort that this is expected to take, since it cannot pause within an LP
    rises_in_jumps: bool = True  # as a decomposition's bound does, unlike that of one tree
    least_share: float = 0.0  # of the leader's effort, for a method whose forecasts mean little
    stalled_share: float = 0.0  # likewise, while the leader has stopped
    master: Master | None = None  # NGBD's, while that is its method
    history: list[Milestone] = field(default_factory=lambda: [Milestone()])
    coroutine: greenlet | None = None
    has_given_up: bool = False

    @property
    def effort(self) -> int:
        return self.history[-1].effort

    @property
    def bound(self) -> float:
        return self.history[-1].bound

    @property
    def points_left(self) -> float:
        """Return the first stages on its list, or infinity if it has none."""
        return self.master.points_left if self.master else np.inf

    def after(self, effort: float) -> Milestone:
        """Return how it stood when it had spent at most so much."""
        return next(milestone for milestone in reversed(self.history) if milestone.effort <= effort)

    def forecast(self, target: float, further: float) -> float:
        """Return its gap to `target` after some `further` effort, from the later half of its effort so far.

        The gap is taken to fall as a power of the effort, and a list of points to shrink steadily.
        """
        halfway = self.after(self.effort / 2)
        gap = target - self.bound
        if halfway.bound == -np.inf or not gap > 0:
            return gap
        removed = halfway.points_left - self.points_left
        if self.points_left * (self.effort - halfway.effort) < removed * further < np.inf:
            return 0.0
        return gap * (gap / (target - halfway.bound)) ** np.log2(1 + further / self.effort)


def leader_and_next(
    contenders: list[Contender], bounds: GlobalBounds, head_start: float
) -> tuple[Contender, Contender]:
    """Return the method with the best forecast, and the one whose turn it is. The first has a head start."""
    total = sum(contender.effort for contender in contenders)
    first = contenders[0]
    is_early = total < head_start * (_LONGER if first.points_left < np.inf else 1)
    if is_early and (first.effort == total or bounds.lower == -np.inf):
        return first, first
    if bounds.lower == -np.inf:
        return first, min(contenders, key=lambda contender: contender.effort)
    target = min(bounds.upper, bounds.lower + abs(bounds.lower) + bounds.abs_gap)
    gaps = {contender: contender.forecast(target, _HORIZON * total) for contender in contenders}
    leader = min(gaps, key=gaps.__getitem__)
    if bounds.upper < np.inf and gaps[leader] <= bounds.tolerance(target):
        return leader, leader
    for rival in contenders:
        is_hopeful = rival.effort < _FAIR_TRIAL * head_start or gaps[rival] < _BEHIND * gaps[leader]
        share = _share(rival, leader, bounds.upper, is_hopeful)
        if max(rival.effort, rival.first_turn) < share * leader.effort:
            return leader, rival
    return leader, leader


def _share(rival: Contender, leader: Contender, upper: float, is_hopeful: bool) -> float:
    """Return the part of the leader's effort that a rival deserves."""
    gap = upper - leader.bound
    earlier_gap = upper - leader.after(leader.effort / 2).bound
    is_brisk = gap < _BRISK * earlier_gap < np.inf
    has_stalled = _STALLED * earlier_gap < gap < np.inf
    least = max(rival.least_share, rival.stalled_share if has_stalled else 0.0)
    if rival.bound > leader.after(rival.effort).bound > -np.inf:
        return max(_LEVEL, least)
    share = _TRIAL if is_hopeful and not is_brisk else _TRICKLE
    return max(_BOOST * share if has_stalled and rival.rises_in_jumps else share, least)

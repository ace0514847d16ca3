"""OBBT_x of Kannan (2018) between NGBD's master problems."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.enumeration import FEW_LEFT
from gossip_jax.methods.benders.level_set import against_incumbent
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.state import Box, CutRounds, CutsAt
from gossip_jax.runtime import Paid, Step


@dataclass(frozen=True)
class Obbt(Step[BetweenMasters]):
    name = "obbt"

    grace: int = 0
    after: int = 12  # points visited: about what a round costs
    fewest_points: int = FEW_LEFT  # that are left, or visiting them is cheaper
    fewest_visits: int = 30  # that are forecast, likewise
    pays: float = 0.2  # share of the gap that a round must close, or a new incumbent
    rounds: int = 12  # of Benders cuts after it

    def applies(self, site: BetweenMasters) -> bool:
        bounds = site.bounds
        search = site.search
        if bounds.upper == np.inf or len(search.visited) < self.after:
            return False
        if site.benders.points_left <= self.fewest_points or search.visits_left < self.fewest_visits:
            return False
        much_better = bounds.floor - bounds.cutoff > self.pays * (bounds.cutoff - search.unvisited)
        return much_better or site.scenarios.schedule.stats[self.name].successes > 0

    def run(self, site: BetweenMasters) -> Iterator[Box | CutsAt | CutRounds | Paid]:
        before = site.benders.master.relaxed()
        if not before.points:
            return
        yield from against_incumbent(site.benders, before.points[0], explore=False)
        if site.is_open:
            yield CutRounds(self.rounds)
            gain = site.benders.master.relaxed().bound - before.bound
            yield Paid(gain > self.pays * (site.bounds.cutoff - before.bound))


class EagerObbt(Obbt):
    """The thesis's way: after every new incumbent."""

    def applies(self, site: BetweenMasters) -> bool:
        return site.bounds.cutoff < site.bounds.floor

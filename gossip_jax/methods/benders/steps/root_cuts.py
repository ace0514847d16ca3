"""Cuts at the relaxed master's optima, before any integer point is visited."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.state import CutRounds
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class RootCuts(Step[BetweenMasters]):
    name = "benders"

    rounds: int = 12  # the cuts at integer points take over from there
    tree_rounds: int = 80  # if the points are too many to list, since the master's tree starts from these
    fewest_points: int = 1000  # fewer listed points than this are cut at directly

    def applies(self, site: BetweenMasters) -> bool:
        search = site.search
        if site.parts:
            return False  # it cuts each part at its root, and cuts on their sum would only mislead it
        return (
            not search.rounds
            and search.unvisited == -np.inf
            and site.benders.points_left >= self.fewest_points
        )

    def run(self, site: BetweenMasters) -> Iterator[CutRounds]:
        yield CutRounds(self.rounds if site.benders.points_left < np.inf else self.tree_rounds)

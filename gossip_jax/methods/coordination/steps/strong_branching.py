"""Strong branching in one random scenario, which tries many splits for the price of one family."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted.lanes import joined
from gossip_jax.methods.coordination.tree import Ranking, Splitting
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.steps import Step


@dataclass(frozen=True)
class SampledStrongBranching(Step[Splitting]):
    name = "strong_branching"

    share: float = np.inf
    most: int = 25  # variables that are tried in a family
    fewest: int = 5  # likewise, where the scenarios are so few that the trials outweigh the children
    trust: float = 0.2  # weight of the pseudocosts, which know of the scenarios that are not tried
    least_gain: float = 1e-6  # so that a part that gains nothing does not hide the other's gain

    def run(self, site: Splitting) -> Iterator[Ranking]:
        scenarios = site.lps.scenarios
        random = np.random.default_rng(scenarios.schedule.stats[self.name].calls)
        sizes = np.array([block.system.members for block in scenarios.blocks])
        block = random.choice(len(sizes), p=sizes / sizes.sum())
        count = int(np.clip(scenarios.count // 2, self.fewest, self.most))
        tried = [np.argsort(-score)[: min(count, np.count_nonzero(score))] for score in site.score]
        boxes = []
        twins = []
        for family, columns in zip(site.families, tried, strict=True):
            parts = [family.part(j, side, family.choices.value[j]) for j in columns for side in (0, 1)]
            boxes += [family.box, *(part.box for part in parts)]
            twins.append(family.twins[block].take(np.full(1 + len(parts), random.integers(sizes[block]))))
        solved = site.lps.blocks[block].solve(joined(twins), Interval(*np.stack(boxes, axis=1)))
        bounds = np.split(solved.twins.bound, np.cumsum([len(own.member) for own in twins])[:-1])
        for k, (columns, (whole, *halves)) in enumerate(zip(tried, bounds, strict=True)):
            if np.isfinite(whole) and len(columns):
                gains = np.reshape(halves, (-1, 2)).T - whole
                yield Ranking(k, self._score(site, k, columns, gains))

    def _score(self, site: Splitting, k: int, columns: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Multiply the gains (2, columns) of either part, each of which counts only up to the cutoff."""
        bound = site.families[k].bound
        enough = site.cutoff - bound
        if enough == np.inf:
            enough = abs(bound) + gains[np.isfinite(gains)].max(initial=1.0)
        expected = np.minimum(site.gains[k][:, columns], enough)
        shares = (np.clip(gains, 0.0, enough) + self.trust * expected) / enough + self.least_gain
        score = np.zeros(site.score.shape[1])
        score[columns] = shares.prod(axis=0)
        return score

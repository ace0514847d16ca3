"""A family is a first-stage box with every scenario's twin. Their expected bound holds in the box.

Each twin propagates the box and solves its own LP. So a binary that switches a big-M row has its full effect
as soon as it is fixed, where a Benders cut from another node would show almost none of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.lanes import joined
from gossip_jax.methods.coordination.twins import SolvedTwins, TwinLps, Twins
from gossip_jax.methods.state.prices import imbalance, neutral_prices
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.methods.state.share import LEAST_WEIGHT
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import sum_below
from gossip_jax.tolerances import INTEGRALITY


class Choices(NamedTuple):
    """The twins' first stages, in sum."""

    mean: np.ndarray  # (first,)
    value: np.ndarray  # likewise: the top of the lower part, if the box is split there
    distance: np.ndarray  # (2, first): how far the twins must move on average, into the lower and upper parts
    is_loose: bool  # new tangents would raise some twin's bound

    @property
    def disputed(self) -> np.ndarray:
        """Mark the variables that are fractional, or on which the twins disagree."""
        return self.distance.min(axis=0) > INTEGRALITY


@dataclass(eq=False)
class Family:
    box: Interval
    bound: float
    twins: list[Twins]  # for each block
    choices: Choices
    repeats: int = 0  # how often in a row this box was bounded with new tangents

    def part(self, column: int, side: int, value: float) -> "Family":
        """Return the lower or the upper part of the box, which has yet to be bounded."""
        lo, hi = self.box.lo.copy(), self.box.hi.copy()
        if side:
            lo[column] = value + 1
        else:
            hi[column] = value
        return replace(self, box=Interval(lo, hi), repeats=0)


class Families:
    """Bounds the families of one region in batches."""

    def __init__(self, scenarios: Scenarios, region: Region) -> None:
        self.scenarios = scenarios
        self._box = Interval(region.lo, region.hi)
        prices = neutral_prices(scenarios)
        self._imbalance = imbalance(scenarios.probabilities, prices, self._box)
        self.blocks = [
            TwinLps(system, scenarios.tools(system), prices[system.scenarios])
            for system in scenarios.systems(region)
        ]
        weights = scenarios.share.probabilities + LEAST_WEIGHT
        self._weights = weights / weights.sum()

    def root(self) -> Family:
        """Return the whole region's family, which has yet to be bounded."""
        lo = self._box.lo
        choices = Choices(lo, lo, np.zeros((2, len(lo))), is_loose=True)
        return Family(self._box, -np.inf, [block.root() for block in self.blocks], choices)

    def bounded(self, families: list[Family]) -> list[Family]:
        """Solve all twins of some families, in one launch for each block."""
        boxes = Interval(*np.stack([family.box for family in families], axis=1))
        by_block = []
        for number, block in enumerate(self.blocks):
            twins = joined([family.twins[number] for family in families])
            members = len(twins.member) // len(families)
            solved = block.solve(twins, Interval(*(np.repeat(end, members, axis=0) for end in boxes)))
            by_block.append([_rows(solved, own) for own in np.arange(len(twins.member)).reshape(-1, members)])
        return [self._summed(family, parts) for family, *parts in zip(families, *by_block, strict=True)]

    def _summed(self, family: Family, parts: list[SolvedTwins]) -> Family:
        """Take the twins' expected bound, and the part of the box that all of them allow."""
        twins = [part.twins for part in parts]
        total = self.scenarios.share.expectation(np.concatenate([own.bound for own in twins]))
        lo = np.max([part.box.lo.max(axis=0) for part in parts], axis=0)
        hi = np.min([part.box.hi.min(axis=0) for part in parts], axis=0)
        if total == np.inf or np.any(lo > hi):
            return replace(family, bound=np.inf)
        x = np.clip(np.nan_to_num(np.concatenate([part.x for part in parts])), lo, hi)
        mean = self._weights @ x
        value = np.clip(np.floor(mean + INTEGRALITY), lo, hi - 1)
        distance = self._weights @ np.maximum([x - value, value + 1 - x], 0.0)
        choices = Choices(mean, value, distance * (lo < hi), any(part.is_loose.any() for part in parts))
        bound = max(family.bound, sum_below(total, self._imbalance))
        return Family(Interval(lo, hi), bound, twins, choices, family.repeats)


def _rows(solved: SolvedTwins, index: np.ndarray) -> SolvedTwins:
    twins, (lo, hi), x, is_loose = solved
    return SolvedTwins(twins.take(index), Interval(lo[index], hi[index]), x[index], is_loose[index])

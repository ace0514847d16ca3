"""Affine minorants of the scenarios' value functions, whatever produced them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.rounding import EPS

_MOST_NUMBERS = 2**23  # in one pool
_MOST_ROUNDS = 120


class Cuts(NamedTuple):
    """Functions `constant + slope @ z` of the first stage. A constant of -inf says nothing."""

    constant: np.ndarray  # (k,)
    slope: np.ndarray  # (k, first-stage scalars)

    def at(self, point: np.ndarray) -> np.ndarray:
        return self.constant + self.slope @ point

    def over(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """A lower bound on each function over a box."""
        return least(np, self.constant, self.slope.T, lo[:, None], hi[:, None])

    def take(self, index: np.ndarray) -> "Cuts":
        return Cuts(self.constant[index], self.slope[index])

    def rounding(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Covers the error of weighting and summing the functions, over the bounded sides of a box."""
        reach = np.maximum(*(np.where(np.isinf(end), 0, np.abs(end)) for end in (lo, hi)))
        size = np.abs(np.where(np.isfinite(self.constant), self.constant, 0)) + np.abs(self.slope) @ reach
        return (len(size) + 8) * EPS * size


def joined_cuts(parts: list[Cuts]) -> Cuts:
    return Cuts(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class Pool:
    """Each round holds one cut for every scenario. Feasibility cuts are functions that cannot be positive."""

    rounds: list[Cuts] = field(default_factory=list)
    feasibility: list[Cuts] = field(default_factory=list)
    owners: dict[int, np.ndarray] = field(
        default_factory=dict
    )  # by place in `feasibility`: each one's scenario

    def add(self, cuts: Cuts) -> None:
        room = int(np.clip(_MOST_NUMBERS // (cuts.slope.size + 1), 2, _MOST_ROUNDS))
        self.rounds = [*self.rounds[1 - room :], cuts]

    def best_at(self, point: np.ndarray) -> Cuts:
        """Each scenario's highest cut at `point`."""
        return self._chosen(np.argmax([cuts.at(point) for cuts in self.rounds], axis=0))

    def lower(self, lo: np.ndarray, hi: np.ndarray, multipliers: np.ndarray | float = 0.0) -> np.ndarray:
        """Bounds on each scenario's cost plus `multipliers @ z` over a box."""
        shifted = [Cuts(c.constant - c.rounding(lo, hi), c.slope + multipliers) for c in self.rounds]
        return np.max([cuts.over(lo, hi) for cuts in shifted], axis=0)

    def copy(self) -> "Pool":
        return Pool(list(self.rounds), list(self.feasibility), dict(self.owners))

    def trimmed(self, points: list[np.ndarray], kept: int, multipliers: np.ndarray | None) -> "Pool":
        """Each scenario's `kept` cuts: that of `multipliers`, and those nearest to highest at some point."""
        if len(self.rounds) <= kept:
            return self
        heights = np.array([[cuts.at(point) for cuts in self.rounds] for point in points])
        shortfall = np.nan_to_num(heights.max(axis=1, keepdims=True) - heights, nan=np.inf).min(axis=0)
        if multipliers is not None:
            shortfall[[np.array_equal(cuts.slope, -multipliers) for cuts in self.rounds]] = -1
        return Pool(
            [self._chosen(row) for row in np.argsort(shortfall, axis=0, kind="stable")[:kept]],
            self.feasibility,
            self.owners,
        )

    def _chosen(self, choice: np.ndarray) -> Cuts:
        best = Cuts(*(table.copy() for table in self.rounds[0]))
        for number in np.unique(choice):
            mine = choice == number
            best.constant[mine], best.slope[mine] = self.rounds[number].take(mine)
        return best

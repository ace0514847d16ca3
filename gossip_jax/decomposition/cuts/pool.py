"""Affine minorants of the scenarios' value functions, whatever produced them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.rounding import EPS
from gossip_jax.runtime.serial import product, weighted

_MOST_NUMBERS = 2**23  # in one pool
_MOST_ROUNDS = 120
_COMPARED, _FEWEST_COMPARED = 2**19, 3  # numbers, and rounds, in the search for each scenario's best cut


class Cuts(NamedTuple):
    """Functions `constant + slope @ z` of the first stage. A constant of -inf says nothing."""

    constant: np.ndarray  # (k,)
    slope: np.ndarray  # (k, first-stage scalars)

    def at(self, point: np.ndarray) -> np.ndarray:
        return self.constant + product(self.slope, point)

    def over(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """A lower bound on each function over a box."""
        return least(np, self.constant, self.slope.T, lo[:, None], hi[:, None])

    def below(self, point: np.ndarray) -> np.ndarray:
        """A lower bound on each function at a finite point."""
        size = np.abs(self.constant) + product(np.abs(self.slope), np.abs(point))
        value = self.at(point) - (len(point) + 4) * EPS * size
        return np.where(np.isnan(value), -np.inf, value)

    def take(self, index: np.ndarray) -> "Cuts":
        return Cuts(self.constant[index], self.slope[index])

    def rounding(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Covers the error of weighting and summing the functions, over the bounded sides of a box."""
        reach = np.maximum(*(np.where(np.isinf(end), 0, np.abs(end)) for end in (lo, hi)))
        size = np.abs(np.where(np.isfinite(self.constant), self.constant, 0)) + product(
            np.abs(self.slope), reach
        )
        return (len(size) + 8) * EPS * size


def _mean(cuts: Cuts) -> Cuts:
    """Of those that say something."""
    weights = np.isfinite(cuts.constant) / max(np.isfinite(cuts.constant).sum(), 1)
    return Cuts(
        weighted(weights, np.where(weights > 0, cuts.constant, 0.0))[None],
        weighted(weights, cuts.slope)[None],
    )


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
    _means: dict[int, tuple[Cuts, Cuts]] = field(
        default_factory=dict, repr=False, compare=False
    )  # by identity

    def add(self, cuts: Cuts) -> None:
        room = int(np.clip(_MOST_NUMBERS // (cuts.slope.size + 1), 2, _MOST_ROUNDS))
        self.rounds = [*self.rounds[1 - room :], cuts]
        self._means = {key: self._means[key] for key in map(id, self.rounds) if key in self._means}

    def best_at(self, point: np.ndarray) -> Cuts:
        """Each scenario's highest cut at `point`. A large pool offers only its best rounds, on average."""
        offered = np.arange(len(self.rounds))
        if len(offered) > (most := max(_FEWEST_COMPARED, _COMPARED // (self.rounds[0].slope.size + 1))):
            self._means = {id(c): self._means.get(id(c)) or (c, _mean(c)) for c in self.rounds}
            means = np.nan_to_num(
                [mean.at(point)[0] for _, mean in map(self._means.__getitem__, map(id, self.rounds))]
            )
            offered = np.sort(np.argsort(means, kind="stable")[-most:])
        best = self._chosen(offered[np.argmax([self.rounds[k].at(point) for k in offered], axis=0)])
        if len(offered) < len(self.rounds) and len(lacking := np.flatnonzero(best.constant == -np.inf)):
            rest = Pool([cuts.take(lacking) for cuts in self.rounds])
            found = rest._chosen(np.argmax([cuts.at(point) for cuts in rest.rounds], axis=0))
            best.constant[lacking], best.slope[lacking] = found
        return best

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
        counts = np.bincount(choice)
        best = Cuts(*(table.copy() for table in self.rounds[counts.argmax()]))
        for number in np.flatnonzero(counts * (np.arange(len(counts)) != counts.argmax())):
            mine = np.flatnonzero(choice == number)
            best.constant[mine], best.slope[mine] = self.rounds[number].take(mine)
        return best

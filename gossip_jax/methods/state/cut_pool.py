"""Affine minorants of the scenarios' value functions, whatever produced them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import pinned, portable, rows_of, whole
from gossip_jax.methods.state import cut_loops
from gossip_jax.methods.state.share import Share
from gossip_jax.model import affine_minimum
from gossip_jax.operations import EPS, Interval

_MOST_NUMBERS = 2**23  # in one pool
_MOST_ROUNDS = 120  # older ones seldom matter
_COMPARED = 2**19  # numbers in the search for each scenario's best cut, which must cost less than its LP
_FEWEST_COMPARED = 3  # rounds, however large they are


class Cuts(NamedTuple):
    """Functions `constant + slope @ z` of the first stage. A constant of -inf says nothing."""

    constant: np.ndarray  # (k,)
    slope: np.ndarray  # (k, first-stage scalars)

    def at(self, point: np.ndarray) -> np.ndarray:
        return self.constant + self.slope @ point

    def over(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Return a lower bound on each function over a box."""
        return affine_minimum(self.constant, self.slope.T, lo[:, None], hi[:, None])

    def below(self, point: np.ndarray) -> np.ndarray:
        """Return a lower bound on each function at a finite point."""
        lower = np.empty(len(self.constant))
        portable.run(cut_loops.write_below, self.slope.size, self._tables(point), rows_of(point), lower)
        return lower

    def take(self, index: np.ndarray) -> "Cuts":
        return Cuts(self.constant[index], self.slope[index])

    def rounding(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Bound the error of weighting and summing the functions, over the bounded sides of a box."""
        size = np.abs(np.where(np.isfinite(self.constant), self.constant, 0))
        return (len(size) + 8) * EPS * (size + np.abs(self.slope) @ _reach(lo, hi))

    def summed(self, weights: np.ndarray, owners: np.ndarray, sums: int, box: Interval, terms: int) -> "Cuts":
        """Return a weighted sum for each owner, less the error of adding so many `terms` over the `box`."""
        found = Cuts(np.zeros(sums), np.zeros((sums, len(box.lo))))
        given = self._tables(box.lo), rows_of(weights), whole(owners), _reach(*box), (terms + 8) * EPS
        assert len(weights) == len(owners) == len(self.constant)
        portable.run(cut_loops.add_up, self.slope.size, *given, found._tables(box.lo))
        return found

    def _tables(self, point: np.ndarray) -> cut_loops.Round:
        if self.slope.shape != (len(self.constant), len(point)):  # the loops check no index
            raise ValueError(f"cuts of shape {self.slope.shape} do not fit the problem")
        return cut_loops.Round(rows_of(self.constant), rows_of(self.slope), len(self.constant), len(point))


def _reach(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    return np.maximum(*(np.where(np.isinf(end), 0.0, np.abs(end)) for end in (lo, hi)))


class _Summary(NamedTuple):
    """What is known of a round as a whole."""

    tables: cut_loops.Round
    mean: np.ndarray  # the constant and the slope, over the cuts that say something
    complete: bool  # all do


def _summary(cuts: Cuts) -> _Summary:
    said = np.isfinite(cuts.constant)
    nowhere = np.zeros(cuts.slope.shape[1])
    mean = cuts.summed(said / max(said.sum(), 1), np.zeros(len(said), int), 1, Interval(nowhere, nowhere), 0)
    return _Summary(pinned(cuts._tables(nowhere)), np.append(*mean), bool(said.all()))


@dataclass
class Pool:
    """Each round is a held table of cuts: see `Share`. All ranks have equally many rounds.

    Feasibility cuts are functions that cannot be positive. They are few, and every rank has them all.
    """

    rounds: list[Cuts] = field(default_factory=list)
    feasibility: list[Cuts] = field(default_factory=list)
    owners: dict[int, np.ndarray] = field(default_factory=dict)  # by place in `feasibility`: their scenarios
    _summaries: list[_Summary] = field(default_factory=list, repr=False)  # of the first so many rounds

    def add(self, cuts: Cuts, share: Share) -> None:
        room = int(np.clip(_MOST_NUMBERS // (share.largest * cuts.slope.shape[1] + 1), 2, _MOST_ROUNDS))
        dropped = max(len(self.rounds) + 1 - room, 0)
        self.rounds = [*self.rounds[dropped:], cuts]
        self._summaries = self._summaries[dropped:]

    def best_at(self, point: np.ndarray) -> Cuts:
        """Return each scenario's highest cut at `point`, in a large pool from its best rounds only."""
        self._summaries += map(_summary, self.rounds[len(self._summaries) :])
        rounds = self._summaries
        point = rows_of(point)
        count, first = self.rounds[0].slope.shape
        most = max(_FEWEST_COMPARED, _COMPARED // (count * first + 1))
        if len(rounds) > most:
            means = np.array([each.mean for each in rounds]) @ np.append(1.0, point)
            order = np.argsort(-np.nan_to_num(means), kind="stable").tolist()
            order = sorted(order[:most]) + sorted(order[most:], key=lambda k: not rounds[k].complete)
            rounds = [rounds[k] for k in order]
        best = Cuts(np.full(count, -np.inf), np.empty((count, first)))
        height = np.full(count, -np.inf)
        chosen = np.arange(count)
        into = pinned(best._tables(point))
        for k, (cuts, *_) in enumerate(rounds):
            if k >= most:  # further rounds serve only where the best say nothing
                chosen = chosen[height[chosen] == -np.inf]
                if not len(chosen):
                    break
            assert (cuts.scenarios, cuts.first) == (count, first)
            portable.run_rows(
                cut_loops.keep_higher, len(chosen) * first, len(chosen), cuts, point, chosen, height, into
            )
        best.slope[height == -np.inf] = 0.0
        return best

    def lower(self, lo: np.ndarray, hi: np.ndarray, multipliers: np.ndarray | float = 0.0) -> np.ndarray:
        """Bound each scenario's cost plus `multipliers @ z` over a box. Both tables are held."""
        shifted = [Cuts(c.constant - c.rounding(lo, hi), c.slope + multipliers) for c in self.rounds]
        return np.max([cuts.over(lo, hi) for cuts in shifted], axis=0)

    def copy(self) -> "Pool":
        return Pool(list(self.rounds), list(self.feasibility), dict(self.owners))

    def trimmed(self, points: list[np.ndarray], kept: int, multipliers: np.ndarray | None) -> "Pool":
        """Keep for each scenario the cut of `multipliers`, and those nearest to highest at some point."""
        if len(self.rounds) <= kept:
            return self
        heights = np.array([[cuts.at(point) for cuts in self.rounds] for point in points])
        shortfall = np.nan_to_num(heights.max(axis=1, keepdims=True) - heights, nan=np.inf).min(axis=0)
        if multipliers is not None:
            shortfall[[np.array_equal(cuts.slope, -multipliers) for cuts in self.rounds]] = -1
        best = np.argsort(shortfall, axis=0, kind="stable")[:kept]
        return Pool(list(map(self._chosen, best)), self.feasibility, self.owners)

    def _chosen(self, choice: np.ndarray) -> Cuts:
        best = Cuts(*map(np.copy, self.rounds[0]))
        for number in np.unique(choice[choice > 0]):
            mine = np.flatnonzero(choice == number)
            best.constant[mine], best.slope[mine] = self.rounds[number].take(mine)
        return best

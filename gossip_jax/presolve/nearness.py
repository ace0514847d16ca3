"""Scenarios in an order that puts near ones side by side, so that each can start from the one before."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.model import Group, Sums
from gossip_jax.presolve.sites import Unordered
from gossip_jax.runtime import Step, pause

_SAMPLE = 32  # scenarios of a run, by which its widest coordinate is found
_FARTHEST = 9  # times the sample's largest value; an outlier counts as no further away
_FLAT = 1e-12  # a sum of squares below this is rounding
_MANY = 10_000  # scenarios, from which the time of a level counts


@dataclass(frozen=True)
class NearScenarios(Step[Unordered]):
    name = "near_scenarios"
    fewest: int = 16  # scenarios; with fewer, there are too few pivots to save
    sample: int = 128  # scenarios, by which the coordinates are chosen
    coordinates: int = 8  # at most, since a k-d tree has too few levels to use more
    leaf: int = 4  # scenarios that are not split any further

    def applies(self, site: Unordered) -> bool:
        return len(site.members) >= self.fewest

    def run(self, site: Unordered) -> Iterator[np.ndarray]:
        order = self.ordered(site.group, site.members)
        if not np.array_equal(order, site.members):
            yield order

    def ordered(self, group: Group, members: np.ndarray) -> np.ndarray:
        tables = _data(group)
        if not tables:
            return members
        sample = members[:: math.ceil(len(members) / self.sample)]
        data = _finite(np.hstack([table[sample] for table in tables]))
        unit = np.abs(data).max(axis=0) + 1e-300
        chosen = _most_varied(data / unit, self.coordinates)
        if not chosen:
            return members
        columns = [(table, j) for table in tables for j in range(table.shape[1])]
        places = np.column_stack([table[members, j] for table, j in (columns[k] for k in chosen)])
        return members[_by_halving(np.clip(_finite(places) / unit[chosen], -_FARTHEST, _FARTHEST), self.leaf)]


def _data(group: Group) -> list[np.ndarray]:
    """Return the tables (members, items) that the members do not share."""
    maps = [group.rows, group.objective, *(s.affine for s in group.tape.steps if isinstance(s, Sums))]
    tables = [group.lo, group.hi, group.row_lo, group.row_hi]
    tables += [table for affine in maps for table in (affine.values, affine.constant)]
    return [table for table in tables if len(table) > 1 and table.size]


def _finite(table: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(table), table, 0.0)


def _most_varied(data: np.ndarray, most: int) -> list[int]:
    """Choose columns as pivoted QR does: each varies most beyond what those before it explain."""
    chosen = []
    rest = data - data.mean(axis=0)
    for _ in range(most):
        spread = np.sum(rest * rest, axis=0)
        j = int(spread.argmax())
        if spread[j] < _FLAT:
            break
        chosen.append(j)
        rest = rest - rest[:, j, None] * np.sum(rest[:, j, None] * rest, axis=0) / spread[j]
    return chosen


def _by_halving(places: np.ndarray, leaf: int) -> np.ndarray:
    """Return the order of a k-d tree: each run is halved along its widest coordinate, level by level."""
    count = len(places)
    leaves = 2 ** int(np.ceil(np.log2(max(count / leaf, 1))))
    size = leaves * math.ceil(count / leaves)
    order = (np.arange(size) * count // size)[None]  # (runs, length): some twice, so that runs are equal
    places = places.T.copy()
    while (runs := len(order)) < leaves:
        if size >= _MANY:
            pause()
        sample = places.take(order[:, :: max(1, order.shape[1] // _SAMPLE)].T, axis=1)
        widest = np.abs(sample - sample.mean(axis=1, keepdims=True)).sum(axis=1).argmax(axis=0)
        way = 1 - 2 * (np.arange(runs)[:, None] % 2)  # to and fro, so that the runs' ends meet
        ranks = np.argsort(places.take(widest[:, None] * count + order) * way, axis=1, kind="stable")
        order = order.take(ranks + order.shape[1] * np.arange(runs)[:, None]).reshape(2 * runs, -1)
    turn = np.empty(count, int)
    turn[order.ravel()] = np.arange(size)
    return np.argsort(turn)

"""Scenarios in an order that puts near ones side by side, so that each can start from the one before."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.model import Group, Sums
from gossip_jax.presolve.sites import Unordered
from gossip_jax.runtime import Step, pause

_SAMPLE = 32  # of a run, by which its widest coordinate is found
_MANY = 10_000  # scenarios, from which the time of a level counts


@dataclass(frozen=True)
class NearScenarios(Step[Unordered]):
    """Its successes are the groups whose order changed."""

    name = "near_scenarios"

    fewest: int = 16  # scenarios
    sample: int = 128  # by which the coordinates are chosen
    coordinates: int = 8
    leaf: int = 4  # scenarios that are not split any further

    def run(self, site: Unordered) -> Iterator[np.ndarray]:
        order = self.ordered(site.group, site.members)
        if not np.array_equal(order, site.members):
            yield order

    def ordered(self, group: Group, members: np.ndarray) -> np.ndarray:
        if len(members) < self.fewest or not (tables := _data(group)):
            return members
        sample = members[:: -(-len(members) // self.sample)]
        data = _finite(np.hstack([table[sample] for table in tables]))
        unit = np.abs(data).max(axis=0) + 1e-300
        if not (chosen := _telling(data / unit, self.coordinates)):
            return members
        columns = [(table, j) for table in tables for j in range(table.shape[1])]
        places = np.column_stack([table[members, j] for table, j in map(columns.__getitem__, chosen)])
        return members[_by_halving(np.clip(_finite(places) / unit[chosen], -9, 9), self.leaf)]


def _data(group: Group) -> list[np.ndarray]:
    """The tables (members, items) that the members do not share."""
    maps = [group.rows, group.objective, *(s.affine for s in group.tape.steps if isinstance(s, Sums))]
    tables = [group.lo, group.hi, group.row_lo, group.row_hi]
    tables += [table for affine in maps for table in (affine.values, affine.constant)]
    return [table for table in tables if len(table) > 1 and table.size]


def _finite(table: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(table), table, 0.0)


def _telling(data: np.ndarray, most: int) -> list[int]:
    """Columns, each of which varies most beyond what those before it explain."""
    chosen, rest = [], data - data.mean(axis=0)
    for _ in range(most):
        spread = np.sum(rest * rest, axis=0)
        if spread[j := int(spread.argmax())] < 1e-12:
            break
        chosen.append(j)
        rest = rest - rest[:, j, None] * np.sum(rest[:, j, None] * rest, axis=0) / spread[j]
    return chosen


def _by_halving(places: np.ndarray, leaf: int) -> np.ndarray:
    """The order of a k-d tree: each run is halved along its widest coordinate, level by level."""
    count = len(places)
    leaves = 2 ** int(np.ceil(np.log2(max(count / leaf, 1))))
    size = leaves * -(-count // leaves)
    order, places = (
        (np.arange(size) * count // size)[None],
        places.T.copy(),
    )  # some twice, so that runs are equal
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

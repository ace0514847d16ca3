"""Scenarios in an order that puts near ones side by side, so that each can start from the one before."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.tape import Sums
from gossip_jax.model.problem import Group
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class NearScenarios(Step):
    """Its successes are the groups whose order changed."""

    name = "near_scenarios"

    fewest: int = 16  # scenarios
    sample: int = 128  # by which the coordinates are chosen
    coordinates: int = 8
    leaf: int = 4  # scenarios that are not split any further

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
    count, runs = len(places), 1
    order = ranks = np.arange(count)
    while count > leaf * runs:
        run, here = ranks * runs // count, places[order]
        starts = np.searchsorted(run, np.arange(runs))
        mean = np.add.reduceat(here, starts) / np.bincount(run)[:, None]
        widest = np.add.reduceat(np.abs(here - mean[run]), starts).argmax(axis=1)
        value = here[ranks, widest[run]] * (1 - 2 * (run % 2))  # to and fro, so that the runs' ends meet
        within = (value - value.min()) / (2 * np.ptp(value) + 1e-300)
        order, runs = order[np.argsort(run + within, kind="stable")], 2 * runs
    return order

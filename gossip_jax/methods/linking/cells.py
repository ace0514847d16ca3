"""The parts into which the search divides the problem, and the plans that it has seen in them."""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.methods.state import Region, Scenarios, Solution
from gossip_jax.methods.state.region import RecourseRanges
from gossip_jax.model import Links
from gossip_jax.operations import Interval
from gossip_jax.tolerances import FEASIBILITY

_MOST_CUTS = 6  # each makes every scenario's LPs larger
LEEWAY = 0.1 * FEASIBILITY  # relative, by which a point may lie outside its cell


class Split(NamedTuple):
    """A range for one scenario's share of one link."""

    scenario: int
    link: int
    lo: float
    hi: float


@dataclass(frozen=True, eq=False)
class Cell:
    """The part of a first-stage box where `slopes @ first stage >= levels`, with ranges for a few shares."""

    lo: np.ndarray  # (first-stage scalars,)
    hi: np.ndarray
    slopes: np.ndarray  # (cuts, first-stage scalars)
    levels: np.ndarray  # (cuts,)
    splits: tuple[Split, ...] = ()

    @classmethod
    def of(cls, lo: np.ndarray, hi: np.ndarray) -> "Cell":
        return cls(lo, hi, np.zeros((0, len(lo))), np.zeros(0))

    def share_box(self, links: Links) -> Interval:
        """Return the ranges (scenarios, links) that the splits allow."""
        lo, hi = np.full(links.weights.shape, -np.inf), np.full(links.weights.shape, np.inf)
        for scenario, link, least, most in self.splits:
            lo[scenario, link] = max(lo[scenario, link], least)
            hi[scenario, link] = min(hi[scenario, link], most)
        return Interval(lo, hi)

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Mark the first stages (..., first-stage scalars) that lie in the cell."""
        leeway = LEEWAY * (1 + np.abs(points) @ np.abs(self.slopes).T)
        above = np.all(points @ self.slopes.T + leeway >= self.levels, axis=-1)
        return above & is_inside(points, Interval(self.lo, self.hi))

    def holds(self, column: "Column") -> bool:
        shares = (is_inside(column.shares[s, [k]], Interval(lo, hi)) for s, k, lo, hi in self.splits)
        return bool(self.allows(column.point)) and all(shares)

    def with_cut(self, slope: np.ndarray, level: float) -> "Cell":
        """Return the cell with a cut more, in place of any with the same slope, or of the oldest of many."""
        kept = np.flatnonzero(np.any(self.slopes != slope, axis=1))[1 - _MOST_CUTS :]
        slopes = np.vstack([self.slopes[kept], slope])
        return replace(self, slopes=slopes, levels=np.append(self.levels[kept], level))


def is_inside(x: np.ndarray, box: Interval) -> np.ndarray:
    """Mark the points (..., items) that lie in the box, but for a solver's tolerance."""
    leeway = LEEWAY * (1 + np.abs(x))
    return np.all((box.lo <= x + leeway) & (x - leeway <= box.hi), axis=-1)


class Column(NamedTuple):
    """A plan that suits every scenario, and perhaps not the links."""

    point: np.ndarray  # (first-stage scalars,)
    costs: np.ndarray  # (scenarios,)
    shares: np.ndarray  # (scenarios, links)


def links_of(scenarios: Scenarios) -> Links:
    assert scenarios.problem.links
    return scenarios.problem.links


def with_systems(scenarios: Scenarios, systems: list[System]) -> Scenarios:
    """Return the scenarios with other systems over the same columns. The two share their warm starts."""
    view = copy.copy(scenarios)
    view.blocks = []
    for block, system in zip(scenarios.blocks, systems, strict=True):
        assert system.origin is not None
        view.blocks.append(replace(block, group=system.origin.group, system=system))
        view.blocks[-1].best = block.best
    vars(view).pop("first_stage", None)  # cached from the rows
    return view


def shares_in(scenarios: Scenarios, tables: list[np.ndarray]) -> np.ndarray:
    """Return the shares (scenarios, links), from each block's table (members, inputs or columns)."""
    links = links_of(scenarios)
    pairs = zip(scenarios.blocks, tables, strict=True)
    return scenarios.by_scenario([table[:, links.columns_in(b.system.scenarios)] for b, table in pairs])


def share_ranges(scenarios: Scenarios, region: Region) -> Interval:
    """Return the shares' ranges (scenarios, links) in a region."""
    return Interval(*(shares_in(scenarios, list(side)) for side in zip(*region.boxes, strict=True)))


def narrow_shares(links: Links, scenarios: np.ndarray, box: Interval, shares: Interval) -> Interval:
    """Return some scenarios' boxes (members or 1, inputs or columns) within the ranges of all `shares`."""
    lo, hi = (np.array(np.broadcast_to(side, (len(scenarios), side.shape[1]))) for side in box)
    for k, j in enumerate(links.columns_in(scenarios)):
        lo[:, j] = np.maximum(lo[:, j], shares.lo[scenarios, k])
        hi[:, j] = np.minimum(hi[:, j], shares.hi[scenarios, k])
    return Interval(lo, hi)


def with_share_ranges(scenarios: Scenarios, region: Region, shares: Interval) -> Region:
    pairs = zip(scenarios.blocks, region.boxes, strict=True)
    boxes = [narrow_shares(links_of(scenarios), b.system.scenarios, box, shares) for b, box in pairs]
    return region._replace(boxes=RecourseRanges(boxes, len(region.lo)))


def meets_links(scenarios: Scenarios, solution: Solution) -> bool:
    """Say whether the checker accepts a plan that suits every scenario."""
    return bool(np.all(links_of(scenarios).violation(shares_in(scenarios, solution.inputs)) <= FEASIBILITY))

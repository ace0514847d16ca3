"""Shrinking a cell by its links: by propagation, and by the quantile cuts of Luedtke (2014).

A link on binary shares lets only so many scenarios take their dearer value. So if each scenario needs
`slope @ first stage >= level` for its cheaper one, a quantile of those levels holds outright.
"""

import numpy as np

from gossip_jax.kernels.batch import propagated
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.linking.cells import Cell, links_of, share_ranges, with_share_ranges, with_systems
from gossip_jax.methods.linking.pricing import with_cost
from gossip_jax.methods.state import Region, Scenarios
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.model import Links
from gossip_jax.operations import EPS, Interval
from gossip_jax.presolve.editing import SparseRow, with_rows
from gossip_jax.tolerances import INTEGRALITY

_ROUNDS = 3  # each starts from the shares that the last has decided
_DIRECTIONS = 3  # tried at one point
_SAME_SLOPE = 6  # decimals to which slopes must agree, at a largest entry of 1, to count as one direction
_DEEP = 1e-4  # share of a direction's range over the box, by which a cut must miss the point


def tightened(scenarios: Scenarios, cell: Cell) -> Region | None:
    """Return a region that holds all of a cell's feasible points, or None if it has none."""
    links = links_of(scenarios)
    if np.any(cell.lo > cell.hi):
        return None
    region: Region | None = with_share_ranges(
        scenarios, scenarios.root.narrowed(cell.lo, cell.hi), cell.share_box(links)
    )
    for _ in range(_ROUNDS):
        if not (region := region and by_propagation(scenarios, region)):
            return None
        before = share_ranges(scenarios, region)
        shares = _within_links(links.reversed(), _within_links(links, before))
        if np.any(shares.lo > shares.hi) or np.any(links.lo > links.hi):
            return None
        box = Interval(region.lo, region.hi)
        region = with_share_ranges(scenarios, region, shares)
        for k in binary_links(links, shares):
            region = _Quantiles(scenarios, region, k).narrowed()
        if np.any(region.lo > region.hi):
            return None
        if np.array_equal(before, shares) and np.array_equal(box, (region.lo, region.hi)):
            return region
    return region and by_propagation(scenarios, region)


def _within_links(links: Links, box: Interval) -> Interval:
    """Hold each share to what the others' least values leave of its link's `hi`."""
    spare = links.spare(box)
    reach = np.where(np.isfinite(spare) & (links.weights != 0), spare / np.abs(links.weights), np.inf)
    reach = np.where(links.integer, np.floor(reach + INTEGRALITY), reach + 4 * EPS * np.abs(reach))
    lo = np.where(links.weights < 0, np.fmax(box.lo, box.hi - reach), box.lo)
    hi = np.where(links.weights > 0, np.fmin(box.hi, box.lo + reach), box.hi)
    return Interval(lo, hi)


def binary_links(links: Links, shares: Interval) -> np.ndarray:
    """Return the links in which every share has at most two values."""
    return np.flatnonzero(np.all(links.integer & (shares.hi - shares.lo <= 1), axis=0))


class _Quantiles:
    """What a link on binary shares demands of the first stage, in a region."""

    def __init__(self, scenarios: Scenarios, region: Region, link: int) -> None:
        links = links_of(scenarios)
        box = share_ranges(scenarios, region)
        weights = links.weights[:, link]
        self._scenarios = scenarios
        self._region = region
        self._spare = links.spare(box)[link]
        self._charges = np.abs(weights) * (box.hi - box.lo)[:, link]  # of each scenario's dearer value
        box.lo[:, link] = box.hi[:, link] = np.where(weights < 0, box.hi[:, link], box.lo[:, link])
        box.lo[weights == 0, link], box.hi[weights == 0, link] = -np.inf, np.inf
        self._cheaper = with_share_ranges(scenarios, region, box)

    def _level(self, levels: np.ndarray) -> float:
        """Return the greatest level at and above which not all scenarios can take their dearer value."""
        order = np.argsort(-levels, kind="stable")
        beyond = np.cumsum(self._charges[order]) * (1 - len(order) * EPS) > self._spare
        return float(levels[order[beyond.argmax()]]) if beyond.any() else -np.inf

    def narrowed(self) -> Region:
        """Return the region within the quantiles of the first stage's own ranges."""
        scenarios = self._scenarios
        region = self._region
        first = len(region.lo)
        systems = [propagated(s, scenarios.kernels(s)) for s in scenarios.systems(self._cheaper)]
        is_empty = scenarios.by_scenario([np.any(s.lo > s.hi, axis=1) for s in systems])
        ends = scenarios.by_scenario([np.hstack([s.lo[:, :first], -s.hi[:, :first]]) for s in systems])
        ends[is_empty] = np.inf
        levels = np.append(region.lo, -region.hi)
        for j in np.flatnonzero(np.any(ends > levels, axis=0)):
            levels[j] = self._level(ends[:, j])
        return region.narrowed(levels[:first], -levels[first:])

    def cut(self, point: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Try the commonest slopes of the feasibility cuts at a point, or their mean if they all differ."""
        scenarios = self._scenarios
        region = self._region
        lps = scenario_lps(scenarios, self._cheaper, Interval(point, point), points=False)
        slopes = -lps.feasibility.slope
        slopes = slopes[np.count_nonzero(slopes * region.width, axis=1) > 1]  # the others are mere bounds
        if not len(slopes):
            return None
        slopes /= np.abs(slopes).max(axis=1, keepdims=True)
        distinct, counts = np.unique(slopes.round(_SAME_SLOPE) + 0.0, axis=0, return_counts=True)
        common = distinct[
            np.argsort(-counts, kind="stable")[: min(_DIRECTIONS, np.count_nonzero(counts > 1))]
        ]
        for slope in common if len(common) else [slopes.mean(axis=0)]:
            levels = []
            for system in scenarios.systems(self._cheaper):
                system = with_cost(system, 0.0, np.arange(len(slope)), slope[None], 0.0)
                levels.append(
                    system_bounds(system, scenarios.kernels(system), region.lo[None], region.hi[None])[0]
                )
            level = self._level(scenarios.by_scenario(levels))
            reach = np.abs(slope) @ np.minimum(region.width, 1 + np.abs(point))
            if slope @ point + _DEEP * reach < level < np.inf:
                return slope, level
        return None


def quantile_cut(scenarios: Scenarios, region: Region, point: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the slope and the level of a cut that holds in the region but not at the point, or None."""
    for link in binary_links(links_of(scenarios), share_ranges(scenarios, region)):
        if cut := _Quantiles(scenarios, region, link).cut(point):
            return cut
    return None


def with_cuts(scenarios: Scenarios, cell: Cell) -> Scenarios:
    """Return the scenarios with a cell's cuts among the rows of each."""
    pairs = zip(cell.slopes, cell.levels, strict=True)
    rows = [
        SparseRow({j: slope[j] for j in slope.nonzero()[0].tolist()}, level, np.inf) for slope, level in pairs
    ]
    systems = [with_rows(block.system, rows, implied=False) for block in scenarios.blocks]
    return with_systems(scenarios, systems) if rows else scenarios

"""Keep only what may cost less than the incumbent, scenario by scenario: OBBT_x of Kannan (2018).

Each scenario is held under the incumbent by *level rows*, in which cuts stand in for the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from gossip_jax.kernels.batch import propagated
from gossip_jax.lifted import Coefficients, Pattern, System, side_by_side
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.linear_master import LinearMaster
from gossip_jax.methods.state import Box, Cuts, CutsAt, Pool, Region, Scenarios
from gossip_jax.methods.state.narrowing import by_lps, by_propagation
from gossip_jax.operations import EPS
from gossip_jax.runtime import paced

_LEVEL_ROWS = 24  # at most, since each makes every LP larger
_LEVEL_NUMBERS = 2**24  # in all the scenarios' level rows
_TOWARDS_BEST = 0.3  # share of the way from the level set's edge to the optimum, where cuts are deeper
_WIDTHS = 1e-9, 1e9  # between which a range counts, so that neither a fixed nor a free variable takes over
_NO_SIDE = 1e30  # stands in for the side of an empty level set


def against_incumbent(benders: Benders, best: np.ndarray, explore: bool) -> Iterator[Box | CutsAt]:
    """Yield ever smaller regions, around the relaxation's optimum `best`, to which `benders` is narrowed.

    If `explore`, the cuts are first improved where the master's level set reaches farthest.
    """
    scenarios = benders.scenarios
    level = benders.bounds.cutoff
    count = int(
        np.clip(min(2 * len(best) + 1, _LEVEL_NUMBERS // (scenarios.count * (len(best) + 1))), 1, _LEVEL_ROWS)
    )
    with scenarios.runtime.phase("tightening"):
        tenders = _tenders(scenarios, count // 2)
        for is_last in [False, True] if explore else [True]:
            lo, hi, points = benders.master.ranges(level)
            if np.any(lo > hi):
                yield Box(None, level)
                return
            sides, touching = _extremes(benders.master, tenders, level)
            points = _spread_out([best, *(touching or points)], count, hi - lo)
            region = benders.region.narrowed(lo, hi)
            yield Box(region, level)
            for point in [] if is_last else np.unique(points[1:], axis=0):
                yield CutsAt(
                    np.clip((1 - _TOWARDS_BEST) * point + _TOWARDS_BEST * best, region.lo, region.hi)
                )
        yield Box(_by_level_rows(scenarios, region, benders.master.pool, points, sides, level), level)


def _by_level_rows(
    scenarios: Scenarios, given: Region, pool: Pool, points: list[np.ndarray], sides: Cuts, level: float
) -> Region | None:
    region = by_propagation(scenarios, given)
    if region is None:
        return None
    others = [_others(scenarios, region, pool.best_at(point), level) for point in points]
    systems = []
    for system in scenarios.systems(region):
        weight = scenarios.probabilities[system.scenarios]
        rows = [(weight, cuts.take(system.scenarios)) for cuts in others]
        rows += [(0 * weight, sides.take(np.full(system.members, k))) for k in range(len(sides.constant))]
        system = with_levels(system, rows)
        systems.append(propagated(system, scenarios.kernels(system)))
    if scenarios.comm.any(any(np.any(system.lo > system.hi) for system in systems)):
        return None
    return by_lps(scenarios, region, systems)


def _others(scenarios: Scenarios, region: Region, held: Cuts, level: float) -> Cuts:
    """Return for each scenario the weighted sum of the others' cuts, less the level, rounded down."""
    p = scenarios.probabilities
    cuts = Cuts(*map(scenarios.share.gathered, held))
    constant = p * np.where(p > 0, cuts.constant, 0.0)
    pad = 4 * (p @ cuts.rounding(region.lo, region.hi)) + 4 * EPS * abs(level)
    others = np.nan_to_num(constant.sum() - constant - level - pad, nan=-np.inf, neginf=-np.inf)
    return Cuts(others, p @ cuts.slope - p[:, None] * cuts.slope)


def with_levels(system: System, rows: list[tuple[np.ndarray, Cuts]]) -> System:
    """Append a column for the objective, and a row `weight * objective + function(z) <= 0` for each pair."""
    pattern = system.structure.pattern
    height, columns = pattern.shape
    count = len(rows)
    row = np.concatenate([pattern.row, [height - 1], height + np.repeat(np.arange(count), system.first + 1)])
    col = np.concatenate([pattern.col, [columns], np.tile([*range(system.first), columns], count)])
    entries = [np.column_stack([cuts.slope, weight]) for weight, cuts in rows]
    sides = np.column_stack([-cuts.constant for _, cuts in rows])
    offset = -system.offset[:, None]
    free = np.full((system.members, 1), np.inf)
    pattern = Pattern(row, col, (height + count, columns + 1))
    return replace(
        system,
        structure=replace(
            system.structure, pattern=pattern, integer=np.append(system.structure.integer, False)
        ),
        coefficients=Coefficients.of(side_by_side([system.values, np.full((1, 1), -1.0), *entries])),
        row_lo=side_by_side([system.row_lo[:, :-1], offset, np.full((1, count), -np.inf)]),
        row_hi=side_by_side([system.row_hi[:, :-1], offset, sides]),
        lo=np.hstack([system.lo, -free]),
        hi=np.hstack([system.hi, free]),
    )


def _spread_out(points: list[np.ndarray], count: int, width: np.ndarray) -> list[np.ndarray]:
    """Choose `count` of the points, the first among them, each as far as may be from those before it."""
    table = np.array(points) / np.clip(width, *_WIDTHS)
    chosen = [0]
    distance = np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.abs(table - table[chosen[-1]]).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return [points[k] for k in chosen]


def _tenders(scenarios: Scenarios, most: int) -> np.ndarray:
    """Return the `most` shortest sums (tenders, first-stage scalars) through which the recourse sees them."""
    first = len(scenarios.integer)
    found = [scipy.sparse.csr_array((0, first))]
    for system in (block.system for block in scenarios.blocks):
        linking = np.flatnonzero(~system.first_stage_rows)[:-1]
        found.append(system.structure.pattern.matrix(system.coefficients.first)[linking][:, :first])
    rows = scipy.sparse.vstack(scenarios.comm.leader(found), format="csr")
    rows.eliminate_zeros()
    lengths = np.diff(rows.indptr)
    order = np.argsort(lengths, kind="stable")
    tenders: dict[bytes, np.ndarray] = {}
    for k in paced(order[lengths[order] > 2]):
        if len(tenders) == most:
            break
        entries = slice(*rows.indptr[k : k + 2])
        row = np.bincount(rows.indices[entries], rows.data[entries], first)
        row = row / row[np.abs(row).argmax()]
        tenders.setdefault((row.round(6) + 0.0).tobytes(), row)
    return np.reshape(list(tenders.values()), (len(tenders), first))


def _extremes(master: LinearMaster, directions: np.ndarray, level: float) -> tuple[Cuts, list[np.ndarray]]:
    """Return cuts on both sides of the level set along each direction, and the points that touch them."""
    slope = np.concatenate([directions, -directions])
    extremes = [master.extreme(-direction, level) for direction in slope]
    points = [point for extreme in extremes for point in extreme.points]
    return Cuts(np.array([min(extreme.bound, _NO_SIDE) for extreme in extremes]), slope), points

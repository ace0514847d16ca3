"""Shrinking a region scenario by scenario: by feasibility (FBBT_x, FBBT_z), or by the incumbent (OBBT_x).

Each function returns None when nothing is left of the region.
"""

from dataclasses import replace

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.sparsity import Pattern
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Cuts, Pool
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.spatial.forest import expectation
from gossip_jax.spatial.system import System, side_by_side
from gossip_jax.spatial.tightening.obbt import probed, propagated

_LEVEL_ROWS = 24  # at most
_LEVEL_NUMBERS = 2**24  # in all the scenarios' level rows


def _region(work: Subproblems, region: Region, systems: list[System]) -> Region | None:
    """What holds for the first stage in one scenario holds in all."""
    first, comm = len(region.lo), work.budget.comm
    lo = comm.max(np.max([region.lo, *(s.lo[:, :first].max(axis=0) for s in systems)], axis=0))
    hi = comm.min(np.min([region.hi, *(s.hi[:, :first].min(axis=0) for s in systems)], axis=0))
    if comm.any(any(np.any(s.lo > s.hi) for s in systems)) or np.any(lo > hi):
        return None
    widths = [block.system.structure.columns for block in work.blocks]
    return Region(lo, hi, [Interval(s.lo[:, :n], s.hi[:, :n]) for s, n in zip(systems, widths, strict=True)])


def by_propagation(work: Subproblems, region: Region, pool: Pool | None = None) -> Region | None:
    """With a pool, no scenario may cost more than the others' bounds leave room for under the incumbent."""
    ceiling, p = None, work.probabilities
    if pool is not None and pool.rounds and work.bounds.upper < np.inf and work.options.tightening:
        lower, level = pool.lower(region.lo, region.hi), work.bounds.level()
        room = level - expectation(p, lower) + 8 * EPS * abs(level)
        ceiling = np.nan_to_num(
            lower + room / p + 8 * EPS * np.abs(lower), nan=np.inf, posinf=np.inf, neginf=np.inf
        )
    with work.budget.phase("tightening"):
        systems = [
            propagated(s, work.tools(s.structure).kernels, None if ceiling is None else ceiling[s.scenarios])
            for s in work.systems(region)
        ]
    return _region(work, region, systems)


def _probed(work: Subproblems, region: Region, systems: list[System]) -> Region | None:
    done = []
    for system in systems:
        wanted = system.structure.operands.copy()
        for t in [*system.structure.hulls, *(t for t in system.structure.terms if t.op.arity == 1)]:
            wanted[t.out] = True
        wanted[: system.first] |= ~work.integer
        done.append(probed(system, work.tools(system.structure).kernels, np.flatnonzero(wanted)))
    work.budget.check()
    found = _region(work, region, done)
    return found and by_propagation(work, found)


def by_feasibility(work: Subproblems, region: Region) -> Region | None:
    with work.budget.phase("tightening"):
        return _probed(work, region, work.systems(region))


def _with_levels(system: System, rows: list[tuple[np.ndarray, Cuts]]) -> System:
    """Append a column for the objective, and rows `weight * objective + function(z) <= 0`.

    Each entry of `rows` holds a weight and a function for each member.
    """
    pattern, first, count = system.structure.pattern, system.first, len(rows)
    (height, columns), free = pattern.shape, np.full((system.members, 1), np.inf)
    row = np.concatenate([pattern.row, [height - 1], height + np.repeat(np.arange(count), first + 1)])
    col = np.concatenate([pattern.col, [columns], np.tile([*range(first), columns], count)])
    entries = [np.column_stack([cuts.slope, weight]) for weight, cuts in rows]
    sides = np.column_stack([-cuts.constant for _, cuts in rows])
    offset = -system.offset[:, None]
    return replace(
        system,
        structure=replace(
            system.structure,
            pattern=Pattern(row, col, (height + count, columns + 1)),
            integer=np.append(system.structure.integer, False),
        ),
        values=side_by_side([system.values, np.full((1, 1), -1.0), *entries]),
        row_lo=side_by_side([system.row_lo[:, :-1], offset, np.full((1, count), -np.inf)]),
        row_hi=side_by_side([system.row_hi[:, :-1], offset, sides]),
        lo=np.hstack([system.lo, -free]),
        hi=np.hstack([system.hi, free]),
    )


def _level_rows(work: Subproblems, region: Region, pool: Pool, points: list[np.ndarray]) -> list[Cuts]:
    """For each point and scenario: the weighted sum of the others' best cuts there, less the level."""
    p, level, rows = work.probabilities, work.bounds.level(), []
    for point in points:
        cuts = pool.best_at(point)
        constant = p * np.where(p > 0, cuts.constant, 0.0)
        pad = 4 * (p @ cuts.rounding(region.lo, region.hi)) + 4 * EPS * abs(level)
        others = np.nan_to_num(constant.sum() - constant - level - pad, nan=-np.inf, neginf=-np.inf)
        rows.append(Cuts(others, p @ cuts.slope - p[:, None] * cuts.slope))
    return rows


def _spread_out(points: list[np.ndarray], count: int, width: np.ndarray) -> list[np.ndarray]:
    """`count` of the points, the first among them, each as far as may be from those before it."""
    table = np.array(points) / np.clip(width, 1e-9, 1e9)
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.abs(table - table[chosen[-1]]).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return [points[k] for k in chosen]


def _tenders(work: Subproblems) -> np.ndarray:
    """(tenders, first-stage scalars): the sums through which the recourse sees them, shortest first."""
    first, found = len(work.integer), [np.zeros((0, len(work.integer)))]
    for system in (block.system for block in work.blocks):
        linking = np.flatnonzero(~system.first_stage_rows)[:-1]
        found.append(system.structure.pattern.matrix(system.values[0])[linking][:, :first].toarray())
    rows = np.vstack(work.budget.comm.leader(found))
    rows = rows[np.count_nonzero(rows, axis=1) > 2]
    rows /= rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)][:, None]
    rows = rows[np.sort(np.unique(rows.round(6), axis=0, return_index=True)[1])]
    return rows[np.argsort(np.count_nonzero(rows, axis=1), kind="stable")]


def _extremes(benders: Benders, directions: np.ndarray) -> tuple[Cuts, list[np.ndarray]]:
    """Cuts on both sides of the level set along each direction, and the points that touch them."""
    slope, level = np.concatenate([directions, -directions]), benders.work.bounds.level()
    plans = [benders.master.extreme(-direction, level) for direction in slope]
    points = [point for plan in plans for point in plan.points]
    return Cuts(np.array([min(plan.bound, 1e30) for plan in plans]), slope), points


def against_incumbent(benders: Benders, best: np.ndarray, explore: bool) -> Region | None:
    """Keep what may cost less than the incumbent. `best` is the relaxation's optimum.

    If `explore`, the cuts are first improved where the master's level set reaches farthest.
    """
    work, region, master = benders.work, benders.region, benders.master
    size = work.problem.scenarios * (len(best) + 1)
    count = int(np.clip(min(2 * len(best) + 1, _LEVEL_NUMBERS // size), 1, _LEVEL_ROWS))
    tenders = _tenders(work)[: count // 2]
    with work.budget.phase("tightening"):
        for last in [False, True] if explore else [True]:
            lo, hi, points = master.ranges(work.bounds.level())
            if np.any(lo > hi):
                return None
            fences, touching = _extremes(benders, tenders)
            points = _spread_out([best, *(touching or points)], count, hi - lo)
            benders.narrow(region := region.narrowed(lo, hi))
            for point in [] if last else np.unique(points[1:], axis=0):
                benders.cut(np.clip(0.7 * point + 0.3 * best, region.lo, region.hi))
        narrowed = by_propagation(work, region, master.pool)
        if narrowed is None:
            return None
        rows, systems = _level_rows(work, narrowed, master.pool, points), []
        for system in work.systems(narrowed):
            weight, shared = work.probabilities[system.scenarios], np.zeros(system.members, int)
            own = [(weight, cuts.take(system.scenarios)) for cuts in rows]
            system = _with_levels(
                system, own + [(0 * weight, fences.take(shared + k)) for k in range(2 * len(tenders))]
            )
            systems.append(propagated(system, work.tools(system.structure).kernels))
        if work.budget.comm.any(any(np.any(s.lo > s.hi) for s in systems)):
            return None
        return _probed(work, narrowed, systems)

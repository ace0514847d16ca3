"""Rows that hold one scenario under the incumbent, with the other scenarios' cuts standing in for them."""

from dataclasses import replace

import numpy as np

from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.system import System, side_by_side
from gossip_jax.methods.state.cuts import Cuts, Pool
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.rounding import EPS


def with_levels(system: System, rows: list[tuple[np.ndarray, Cuts]]) -> System:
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
        coefficients=Coefficients.of(side_by_side([system.values, np.full((1, 1), -1.0), *entries])),
        row_lo=side_by_side([system.row_lo[:, :-1], offset, np.full((1, count), -np.inf)]),
        row_hi=side_by_side([system.row_hi[:, :-1], offset, sides]),
        lo=np.hstack([system.lo, -free]),
        hi=np.hstack([system.hi, free]),
    )


def level_rows(work: Subproblems, region: Region, pool: Pool, points: list[np.ndarray]) -> list[Cuts]:
    """For each point and scenario: the weighted sum of the others' best cuts there, less the level."""
    p, level, rows = work.probabilities, work.bounds.level(), []
    for point in points:
        cuts = Cuts(*map(work.share.gathered, pool.best_at(point)))
        constant = p * np.where(p > 0, cuts.constant, 0.0)
        pad = 4 * (p @ cuts.rounding(region.lo, region.hi)) + 4 * EPS * abs(level)
        others = np.nan_to_num(constant.sum() - constant - level - pad, nan=-np.inf, neginf=-np.inf)
        rows.append(Cuts(others, p @ cuts.slope - p[:, None] * cuts.slope))
    return rows

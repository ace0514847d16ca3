"""The deterministic equivalent: all scenarios as one system."""

import numpy as np

from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.lift import regroup
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.model.tape import Terms


def _copies(terms: Terms, column: np.ndarray) -> Terms:
    """The terms of every member, whose columns are `column` (members, columns)."""
    args = np.moveaxis(column[:, terms.args], 0, 1).reshape(len(terms.args), -1)
    return Terms(terms.op, column[:, terms.out].ravel(), args, np.tile(terms.param, len(column)))


def extensive_form(systems: list[System], p: np.ndarray) -> tuple[System, list[np.ndarray]]:
    """For probabilities `p`: the system, and each block's columns in it: (members, columns)."""
    first = systems[0].first
    places, count, height, offset = [], first, 0, 0.0
    entries, sides, terms, hulls = [], [], [], []
    for system in systems:
        members, structure, pattern = system.members, system.structure, system.structure.pattern
        column = np.tile(np.arange(structure.columns), (members, 1))
        column[:, first:] += count - first + np.arange(members)[:, None] * (structure.columns - first)
        count += members * (structure.columns - first)
        values, row_lo, row_hi = (
            np.broadcast_to(table, (members, table.shape[1]))
            for table in (system.values, system.row_lo, system.row_hi)
        )
        # A first-stage row that repeats the first member's is left out, and so is each objective.
        differs = pattern.by_row.sum((values != values[0]).T.astype(float)).T > 0
        kept = ~system.first_stage_rows | differs | (row_lo != row_lo[0]) | (row_hi != row_hi[0])
        kept[0], kept[:, -1] = True, False
        row = (height + np.cumsum(kept) - 1).reshape(kept.shape)
        live = kept[:, pattern.row]
        entries.append((row[:, pattern.row][live], column[:, pattern.col][live], values[live]))
        sides.append((row_lo[kept], row_hi[kept], np.broadcast_to(system.implied, kept.shape)[kept]))
        terms += [_copies(t, column) for t in structure.terms]
        hulls += [_copies(t, column) for t in structure.hulls]
        places.append(column)
        height, offset = height + int(kept.sum()), offset + p[system.scenarios] @ system.offset

    cost, (lo, hi), integer = (
        np.zeros(count),
        np.full((2, count), [[-np.inf], [np.inf]]),
        np.zeros(count, bool),
    )
    for system, column in zip(systems, places, strict=True):
        np.add.at(
            cost, column, p[system.scenarios, None] * system.cost(system.rows(np.arange(system.members))).T
        )
        np.maximum.at(lo, column, system.lo)
        np.minimum.at(hi, column, system.hi)
        integer[column] = system.structure.integer
    used = np.flatnonzero((cost != 0) | (np.arange(count) < max(first, 1)))
    rows, cols, values = map(
        np.concatenate, zip(*entries, (np.full(len(used), height), used, cost[used]), strict=True)
    )
    row_lo, row_hi, implied = map(np.concatenate, zip(*sides, ([-np.inf], [np.inf], [False]), strict=True))

    def check(_: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, worst = np.zeros((2, len(points)))
        for system, column in zip(systems, places, strict=True):
            x = points[:, column].reshape(-1, column.shape[1])
            found = system.check(np.tile(np.arange(system.members), len(points)), system.inputs_of(x))
            costs, violations = np.reshape(found, (2, len(points), system.members))
            total, worst = total + costs @ p[system.scenarios], np.maximum(worst, violations.max(axis=1))
        return total, worst

    structure = Structure(Pattern(rows, cols, (height + 1, count)), regroup(terms), regroup(hulls), integer)
    tables = Coefficients.of(values[None]), row_lo[None], row_hi[None], np.array([offset]), lo[None], hi[None]
    return System(structure, np.zeros(1, int), first, *tables, implied, None, lambda x: x, check), places

"""Tenders: sums of first-stage integers, such as binary expansions, through which the recourse sees them."""

from typing import NamedTuple

import numpy as np

from gossip_jax.decomposition.catalogue import feasible_points
from gossip_jax.decomposition.first_stage import first_stage_rows
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.solvers.highs_models import LinearRows

_MOST_TENDERS = 12
_MOST_DIGITS = 16  # of a tender whose values are listed


def tenders_of(work: Subproblems) -> np.ndarray:
    """(tenders, first-stage scalars): the shortest distinct ones among the linking rows."""
    first, found = len(work.integer), [np.zeros((0, len(work.integer)))]
    for block in work.blocks:
        system = block.system
        linking = ~system.first_stage_rows
        linking[-1] = False
        found.append(system.structure.pattern.matrix(system.values[0])[linking][:, :first].toarray())
    rows = np.vstack(work.budget.team.leader(found))
    rows = rows[(np.count_nonzero(rows, axis=1) > 2) & ~rows[:, ~work.integer].any(axis=1)]
    rows /= rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)][:, None]
    rows = rows[np.sort(np.unique(rows.round(6), axis=0, return_index=True)[1])]
    return rows[np.argsort(np.count_nonzero(rows, axis=1), kind="stable")[:_MOST_TENDERS]]


class Lattice(NamedTuple):
    """A tender over its free columns, with every way to set them."""

    tender: np.ndarray  # (first-stage scalars,)
    choices: np.ndarray  # (ways, first-stage scalars)

    def nearest(self, point: np.ndarray) -> np.ndarray:
        """`point` with the tender's columns set so as to keep its value as nearly as may be."""
        return np.where(
            self.tender != 0, self.choices[np.abs((self.choices - point) @ self.tender).argmin()], point
        )

    def around(self, point: np.ndarray) -> tuple[float, float]:
        """The tender's value nearest to that at `point`, and the distance to the next."""
        value = self.nearest(point) @ self.tender
        distance = np.abs(self.choices @ self.tender - value)
        return value, distance[distance > 1e-9].min(initial=np.abs(self.tender).sum())


def lattices_of(work: Subproblems, lo: np.ndarray, hi: np.ndarray) -> list[Lattice]:
    """Of the tenders that share no column and have few enough values to list."""
    rows, taken, found = first_stage_rows(work), np.zeros(len(lo), bool), []
    for tender in tenders_of(work):
        own = (tender != 0) & (lo < hi)
        if own.any() and not np.any(own & taken) and np.log2(hi[own] - lo[own] + 1).sum() <= _MOST_DIGITS:
            inside = abs(rows.matrix) @ (~own & (lo < hi)) == 0
            choices = feasible_points(
                LinearRows(*(table[inside] for table in rows)), lo, np.where(own, hi, lo)
            )
            if choices is not None and len(choices):
                found.append(Lattice(tender * own, choices))
                taken |= own
    return found

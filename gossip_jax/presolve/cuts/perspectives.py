"""Perspective cuts (Frangioni and Gentile, 2006) for the square of a variable that a binary switches off.

For any r, `x**2 >= 2 r x - r**2 b`: it is a tangent if b is 1, and `0 >= 0` if b is 0, since then x is 0.
The values of r are spread over x's range, because each first stage asks for another.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations.rounding import up
from gossip_jax.presolve.cuts.gram import squares_of
from gossip_jax.presolve.editing import SparseRow, row_of, rows_using, with_rows
from gossip_jax.presolve.sites import Presolving
from gossip_jax.presolve.trial import affordable, worthwhile
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Perspectives(Step[Presolving]):
    name = "perspectives"

    cuts: int = 8  # for each square
    spacing: float = 0.7  # from one r to the next, between which the cuts miss at most 3% of `x**2 / b`

    def applies(self, site: Presolving) -> bool:
        return bool(site.system.structure.integer.any()) and affordable(site.system)

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        squares = squares_of(system)
        rows = [
            SparseRow({b: up(np, r * r), x: -2 * r, squares[x]: 1.0}, 0.0, np.inf)
            for x, b in (switches(system, list(squares)) if squares else {}).items()
            if squares[x] != b  # a binary that is set equal to the square stands for it
            for r in np.outer(self.spacing ** np.arange(self.cuts), system.hi[:, x])
        ]
        if rows and worthwhile(system, grown := with_rows(system, rows), site.backend):
            yield grown


def switches(system: System, columns: list[int]) -> dict[int, int]:
    """Find binaries for the columns, in rows `sum(a x) <= m b` where each a is positive and no x negative."""
    lo, hi = system.hull
    binary = system.structure.integer & (lo == 0) & (hi == 1)
    wanted = np.isin(np.arange(len(lo)), columns) & (lo == 0) & (hi > 0) & (hi < np.inf) & ~binary
    found: dict[int, int] = {}
    for i in np.flatnonzero(rows_using(system, binary) & rows_using(system, wanted)):
        row = row_of(system, i)
        for sign, side in (1, row.hi), (-1, -row.lo):
            others = [j for j, a in row.entries.items() if not (lo[j] >= 0 and np.all(sign * a > 0))]
            if np.all(side <= 0) and len(others) == 1 and binary[others[0]]:
                found |= {j: others[0] for j in row.entries if wanted[j]}
    return found

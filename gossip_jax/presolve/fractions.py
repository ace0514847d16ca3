"""Ratios of two affine functions of one variable, such as `x / (1 + x)`, as convex or concave reciprocals.

Dividing the equation `p n + q d = r` by d gives `p (n / d) + q = r (1 / d)`, with no new rounded number.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import QUOTIENT, power
from gossip_jax.presolve.editing import SparseRow, row_of, with_columns, with_rows, with_terms, without_terms
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

RECIPROCAL = power(-1.0)


@dataclass(frozen=True)
class Fractions(Step[Presolving]):
    name = "fractions"

    def applies(self, site: Presolving) -> bool:
        return any(t.op is QUOTIENT for t in site.system.structure.terms)

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        links = _links(system)
        inverse = {term[0]: term[1] for term in system.structure.terms_of(RECIPROCAL)}  # of each column
        fresh = count(system.structure.columns)
        rows, reciprocals = [], []
        gone = set()
        for n, d, w in system.structure.terms_of(QUOTIENT):
            path = [d, n] if n in links[d] else next(([d, x, n] for x in links[d] if n in links[x]), None)
            if path is None or n == d or inverse.get(d) == w:
                continue
            if d not in inverse:
                inverse[d] = next(fresh)
                reciprocals.append((d, inverse[d]))
            over = {n: w}  # the column of each one's ratio to d
            if len(path) == 3:
                over[path[1]] = next(fresh)
            for one, other in pairwise(path):
                entries, side, _ = links[one][other]
                constant = -entries.get(d, 0.0)
                ratios = {over[j]: entries[j] for j in (one, other) if j != d}  # what it defines comes last
                rows.append(SparseRow({inverse[d]: -side, **ratios}, constant, constant))
            gone.add((w, n, d))
        if rows:
            system = with_columns(without_terms(system, gone), next(fresh) - system.structure.columns)
            system = with_terms(system, RECIPROCAL, reciprocals, -1.0)
            yield with_ranges(with_rows(system, rows, implied=False), site.backend)


def _links(system: System) -> dict[int, dict[int, SparseRow]]:
    """Return the equations between two columns, by one and then the other."""
    links: dict[int, dict[int, SparseRow]] = defaultdict(dict)
    equations = np.all(system.row_lo == system.row_hi, axis=0)
    for i in np.flatnonzero(equations & (system.structure.pattern.by_row.counts == 2)):
        row = row_of(system, i)
        if all(np.all(a != 0) for a in row.entries.values()):
            x, y = row.entries
            links[x][y] = links[y][x] = row
    return links

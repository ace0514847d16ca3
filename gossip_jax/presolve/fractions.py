"""Ratios of two affine functions of one variable, such as `x / (1 + x)`, as convex or concave reciprocals.

Dividing the equation `p n + q d = r` by d gives `p (n / d) + q = r (1 / d)`, with no new rounded number.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import QUOTIENT, power
from gossip_jax.presolve.editing import SparseRow, row_of, with_columns, with_rows, with_terms, without_terms
from gossip_jax.presolve.prober import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

RECIPROCAL = power(-1.0)


@dataclass(frozen=True)
class Fractions(Step[Presolving]):
    name = "fractions"

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        structure = system.structure
        quotients = next((t for t in structure.terms if t.op is QUOTIENT), None)
        if quotients is None:
            return
        links, rows, gone = _links(system), [], set()
        known = {
            d: r for t in structure.terms if t.op is RECIPROCAL for d, r in zip(t.args[0], t.out, strict=True)
        }
        inverse, columns = dict(known), structure.columns
        for n, d, w in np.vstack([quotients.args, quotients.out]).T.tolist():
            path = [d, n] if n in links[d] else next(([d, x, n] for x in links[d] if n in links[x]), None)
            if path is None or n == d or inverse.get(d) == w:
                continue
            if d not in inverse:
                inverse[d], columns = columns, columns + 1
            over = {n: w}  # the column of each one's ratio to d
            if len(path) == 3:
                over[path[1]], columns = columns, columns + 1
            for one, other in pairwise(path):
                entries, side, _ = links[one][other]
                constant = -entries.get(d, 0.0)
                ratios = {over[j]: entries[j] for j in (one, other) if j != d}  # what it defines comes last
                rows.append(SparseRow({inverse[d]: -side, **ratios}, constant, constant))
            gone.add((w, n, d))
        if not rows:
            return
        system = with_columns(without_terms(system, gone), columns - structure.columns)
        system = with_terms(
            system, RECIPROCAL, [pair for pair in inverse.items() if pair[0] not in known], -1.0
        )
        yield with_ranges(with_rows(system, rows, implied=False), site.backend)


def _links(system: System) -> dict[int, dict[int, SparseRow]]:
    """The equations between two columns, by one and then the other."""
    links: dict[int, dict[int, SparseRow]] = defaultdict(dict)
    equations = np.all(system.row_lo == system.row_hi, axis=0)
    for i in np.flatnonzero(equations & (system.structure.pattern.by_row.counts == 2)):
        row = row_of(system, i)
        if all(np.all(a != 0) for a in row.entries.values()):
            x, y = row.entries
            links[x][y] = links[y][x] = row
    return links

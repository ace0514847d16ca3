"""A saturating ratio that a binary switches on, written as the perspective `p z b + q z u <= r u b`.

Günlük and Linderoth (2010) give this form for queues and congestion. Its products hide that it is convex. If
b is 1 it says `q z + p r / (p + q u) <= r`. If b is 0 that holds too, where another row then makes z zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT
from gossip_jax.operations.rounding import down
from gossip_jax.presolve.cuts.perspectives import switches
from gossip_jax.presolve.editing import Additions, Number, SparseRow, row_of, without_terms
from gossip_jax.presolve.fractions import RECIPROCAL
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class SwitchedRatios(Step[Presolving]):
    name = "switched_ratios"

    def applies(self, site: Presolving) -> bool:
        return bool(site.system.structure.integer.any()) and len(_rows_of_three_products(site.system)) > 0

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        products = {w: (x, y) for x, y, w in system.structure.terms_of(PRODUCT)}
        switch = switches(system, np.flatnonzero(system.structure.operands).tolist())
        is_positive = system.hull.lo >= 0
        new = Additions(system)
        denominators: dict[tuple[int, bytes], int] = {}
        replaced = []
        for i in _rows_of_three_products(system).tolist():
            weights = _weights(row_of(system, i), products)
            for z, u, b in permutations({j for pair in weights for j in pair}, 3):
                p, q, minus_r = (weights.get(frozenset(pair), 0.0) for pair in ((z, b), (z, u), (u, b)))
                if switch.get(z) == b and is_positive[u] and np.all((p > 0) & (q > 0) & (minus_r < 0)):
                    key = u, np.array([p, q]).tobytes()
                    denominators[key] = denominators.get(key) or new.sum({u: q}, p)
                    inverse = new.term(RECIPROCAL, denominators[key], param=(-1.0,))
                    new.row(SparseRow({z: q, inverse: down(np, -minus_r * p)}, -np.inf, -minus_r))
                    replaced.append(i)
        if new:
            grown = new.system()
            grown.implied[replaced] = True
            grown.implied[-1 - len(replaced) : -1] = False
            yield with_ranges(_without_idle_products(grown, replaced, products), site.backend)


def _rows_of_three_products(system: System) -> np.ndarray:
    structure = system.structure
    pattern = structure.pattern
    is_product = np.isin(pattern.col, [w for *_, w in structure.terms_of(PRODUCT)])
    has_three = (pattern.by_row.counts == 3) & (np.bincount(pattern.row, is_product, pattern.shape[0]) == 3)
    return np.flatnonzero((has_three & ~system.implied)[:-1])


def _weights(row: SparseRow, products: dict[int, tuple[int, int]]) -> dict[frozenset[int], Number]:
    """Return the coefficient of each pair of factors, if the row says only that their sum is not positive."""
    for sign, side, other in (1, row.hi, row.lo), (-1, row.lo, row.hi):
        if np.all((side == 0) & np.isinf(other)):
            return {frozenset(products[w]): sign * a for w, a in row.entries.items()}
    return {}


def _without_idle_products(system: System, rows: list[int], products: dict[int, tuple[int, int]]) -> System:
    """Drop the terms of these rows that only implied rows still read."""
    pattern = system.structure.pattern
    is_read = system.structure.operands.copy()
    is_read[pattern.col[~system.implied[pattern.row]]] = True
    idle = pattern.col[np.isin(pattern.row, rows) & ~is_read[pattern.col]].tolist()
    return without_terms(system, {(w, *products[w]) for w in idle})

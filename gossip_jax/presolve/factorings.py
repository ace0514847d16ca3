"""Other ways to factor a monomial that has no bound, so that the bounds of its neighbours reach it.

With `r**2 h` built from `r**2` and h, an incumbent's limit on the area `r h` says nothing of that volume
while h is unbounded. As `r (r h)` it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT
from gossip_jax.presolve.editing import SparseRow, with_columns, with_rows, with_terms
from gossip_jax.presolve.posynomials import Monomial, monomials
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

Powers = frozenset[tuple[int, Fraction]]  # columns and their exponents, exactly


@dataclass(frozen=True)
class Factorings(Step[Presolving]):
    name = "factorings"
    most_columns: int = 60  # in monomials without bounds, since all pairs of them are tried

    def applies(self, site: Presolving) -> bool:
        return not np.isfinite(site.system.hull.hi[site.system.structure.results]).all()

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        lo, hi = system.hull
        terms = [m for m in monomials(system.structure) if all(lo[j] >= 0 for j in m.exponents)]
        powers = _expanded(terms)
        built = {frozenset(m.exponents) for m in terms}
        wanted = {own: j for j, own in powers.items() if len(own) > 1 and hi[j] == np.inf}
        bases = {base for own in wanted for base, _ in own}
        parts = [j for j, own in powers.items() if all(base in bases for base, _ in own)]
        if len(parts) > self.most_columns:
            return
        products = []
        rows: list[SparseRow] = []
        for a, b in combinations(parts, 2):
            same = wanted.get(_product([(powers[a], 1), (powers[b], 1)]))
            if same is not None and {a, b} not in built and len(rows) < len(terms):
                copy = system.structure.columns + len(rows)
                products.append((a, b, copy))
                rows.append(SparseRow({same: 1, copy: -1}, 0, 0))
        if rows:
            system = with_terms(with_columns(system, len(rows)), PRODUCT, products)
            yield with_ranges(with_rows(system, rows), site.backend)


def _product(factors: list[tuple[Powers, float]]) -> Powers:
    total: dict[int, Fraction] = {}
    for own, outer in factors:
        for base, inner in own:
            total[base] = total.get(base, 0) + inner * Fraction(outer)
    return frozenset((base, exponent) for base, exponent in total.items() if exponent)


def _expanded(terms: list[Monomial]) -> dict[int, Powers]:
    """Write each column of these terms in powers of the columns that none of them defines."""
    bases = {j for m in terms for j in m.exponents} - {m.out for m in terms}
    powers = {j: frozenset([(j, Fraction(1))]) for j in sorted(bases)}
    while ready := [m for m in terms if m.out not in powers and powers.keys() >= m.exponents.keys()]:
        powers |= {m.out: _product([(powers[j], p) for j, p in m.exponents.items()]) for m in ready}
    return powers

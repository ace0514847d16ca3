"""Ratios of sums, such as `(3 a + 9 b) / (a + b)` or a mixture's temperature, as means weighted by shares.

Where the denominator d may vanish or grow for ever, the ranges of the two sums do not bound their ratio. But
the shares `a / d` and `b / d` add up to 1. Rows among the parts are divided by d too (Charnes and Cooper).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT, QUOTIENT, SQUARE_OVER, power
from gossip_jax.presolve.editing import Additions, Number, SparseRow, Sum, row_of, rows_using, sums_of
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step, paced


@dataclass(frozen=True)
class Shares(Step[Presolving]):
    name = "shares"
    most_parts: int = 30  # of a denominator, since each adds a quotient to every LP

    def applies(self, site: Presolving) -> bool:
        return bool(_open_ratios(site.system))

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        lo, _ = system.hull
        sum_of = sums_of(system)
        factors = {w: (a, b) for a, b, w in system.structure.terms_of(PRODUCT)}
        new = Additions(system)
        for d, ratios in paced(_open_ratios(system).items()):
            parts, constant = whole = sum_of(d)
            is_positive = all(lo[j] >= 0 and np.all(a >= 0) for j, a in parts.items())
            if not (is_positive and np.all(constant >= 0) and 1 < len(parts) <= self.most_parts):
                continue
            sums = {
                w: Sum({n: 1.0}, 0.0) if n in factors else sum_of(n)
                for n, w in ratios.items()
                if n not in parts
            }
            means = {
                w: total
                for w, total in sums.items()
                if all(j in parts or parts.keys() & factors.get(j, ()) for j in total.parts)
            }
            if not (means or ratios.keys() & parts.keys()):
                continue
            shares = {j: ratios[j] if j in ratios else new.term(QUOTIENT, j, d) for j in parts}
            new.row(SparseRow(_divided(new, whole, d, shares, factors), 1.0, 1.0))
            for w, total in means.items():
                new.row(SparseRow({**_divided(new, total, d, shares, factors), w: -1.0}, 0.0, 0.0))
            for share in shares.values() if lo[d] < 0 else ():  # only rounding has put that below zero
                new.row(SparseRow({share: 1.0}, 0.0, np.inf))
            _add_divided_rows(new, system, shares)
        if new:
            yield with_ranges(new.system(), site.backend)


def _open_ratios(system: System) -> dict[int, dict[int, int]]:
    """Return the columns of the ratios without a bound, by denominator and then numerator."""
    structure = system.structure
    terms = structure.terms_of(QUOTIENT)
    if squares_over := structure.terms_of(SQUARE_OVER):
        squares = {term[0]: term[1] for term in structure.terms_of(power(2))}
        terms += [[squares[x], d, w] for x, d, w in squares_over if x in squares]
    ratios: dict[int, dict[int, int]] = defaultdict(dict)
    if terms:
        lo, hi = system.hull
        for n, d, w in terms:
            if hi[w] - lo[w] == np.inf:
                ratios[d][n] = w
    return ratios


def _divided(
    new: Additions, total: Sum, d: int, shares: dict[int, int], factors: dict[int, tuple[int, int]]
) -> dict[int, Number]:
    """Divide by d a sum of its parts, and of products with one of its parts."""
    entries = {}
    for j, a in total.parts.items():
        if j in shares:
            entries[shares[j]] = a
        else:
            part, other = factors[j] if factors[j][0] in shares else factors[j][::-1]
            entries[new.term(PRODUCT, shares[part], other)] = a
    if np.any(total.constant):
        entries[new.term(power(-1), d, param=(-1.0,))] = total.constant
    return entries


def _add_divided_rows(new: Additions, system: System, shares: dict[int, int]) -> None:
    """Repeat among the shares each row that gives a sign to a sum of the parts, as `a <= 2 b` does."""
    is_part = np.isin(np.arange(system.structure.columns), list(shares))
    for i in np.flatnonzero((rows_using(system, is_part) & ~rows_using(system, ~is_part))[:-1]):
        entries, lo, hi = row_of(system, i)
        if np.any(lo >= 0) or np.any(hi <= 0):
            sides = np.where(lo >= 0, 0.0, -np.inf), np.where(hi <= 0, 0.0, np.inf)
            new.row(SparseRow({shares[j]: a for j, a in entries.items()}, *sides))

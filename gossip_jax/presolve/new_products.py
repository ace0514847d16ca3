"""Reformulation-linearisation rows that need a few products which the model lacks (Sherali and Adams, 1999).

A row is multiplied by a factor of the model's products: an equation by the factor itself, an inequality by
the factor's distance from each of its bounds. The root LP chooses which of the new products stay.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System, is_mixed_integer_linear
from gossip_jax.operations import EPS, PRODUCT, Interval, power
from gossip_jax.presolve.editing import (
    Number,
    SparseRow,
    row_of,
    support,
    with_columns,
    with_rows,
    with_terms,
)
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.presolve.trial import affordable, gain, root_lp, worthwhile
from gossip_jax.runtime import Step

SQUARE = power(2.0)
Pair = frozenset[int]  # a product's factors


class _Candidate(NamedTuple):
    missing: set[Pair]
    row: np.integer
    factor: int


@dataclass(frozen=True)
class NewProducts(Step[Presolving]):
    name = "new_products"
    most_missing: int = 3  # products, for one row
    most_tried: int = 200  # pairs of a row and a factor
    least_gain: float = 0.01  # of the root bound

    def applies(self, site: Presolving) -> bool:
        bilinear = any(t.op is PRODUCT for t in site.system.structure.terms)
        return bilinear and affordable(site.system) and not is_mixed_integer_linear(site.system)

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        candidates = self._candidates(system)
        if not candidates:
            return
        tried, owners = _multiplied(system.some(np.zeros(1, int)), candidates)
        before = root_lp(system, site.backend)
        after = root_lp(with_ranges(tried, site.backend), site.backend)
        if gain(before, after) < self.least_gain:
            return
        prices = after.multipliers[system.structure.pattern.shape[0] - 1 :, 0][: len(owners)]
        priced = [candidates[k] for k in np.unique(owners[prices != 0])]
        grown = with_ranges(_multiplied(system, priced)[0], site.backend)
        if worthwhile(system, grown, site.backend):
            yield grown

    def _candidates(self, system: System) -> list[_Candidate]:
        known = _products(system)
        partners = defaultdict(list)
        for a, b in (pair for pair in known if len(pair) == 2):
            partners[a].append(b)
            partners[b].append(a)
        bounded = np.isfinite(system.hi - system.lo).all(axis=0)
        found = []
        for i in np.flatnonzero(~system.implied[:-1] & (system.structure.pattern.by_row.counts[:-1] > 1)):
            columns = support(system, i)
            for v, shared in Counter(v for j in columns for v in partners[j]).items():
                if len(columns) - shared <= self.most_missing + 1 and bounded[[v, *columns]].all():
                    missing = {Pair((j, v)) for j in columns} - known.keys()
                    if 0 < len(missing) <= self.most_missing:
                        found.append(_Candidate(missing, i, v))
        return sorted(found, key=lambda candidate: len(candidate.missing))[: self.most_tried]


def _products(system: System) -> dict[Pair, int]:
    return {Pair(args): out for *args, out in system.structure.terms_of(PRODUCT, SQUARE)}


def _multiplied(system: System, candidates: list[_Candidate]) -> tuple[System, np.ndarray]:
    """Return the system with their products and rows, and the candidate that each new row comes from."""
    pairs = sorted({pair for candidate in candidates for pair in candidate.missing}, key=sorted)
    new = {pair: system.structure.columns + k for k, pair in enumerate(pairs)}
    products = _products(system) | new
    box = system.hull
    rows = [_times(row_of(system, i), v, products, box) for _, i, v in candidates]
    system = with_columns(system, len(new))
    system = with_terms(system, PRODUCT, [(*sorted(pair), w) for pair, w in new.items() if len(pair) == 2])
    system = with_terms(system, SQUARE, [(*pair, w) for pair, w in new.items() if len(pair) == 1], 2.0)
    owners = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return with_rows(system, [row for own in rows for row in own]), owners


def _times(row: SparseRow, v: int, products: dict[Pair, int], box: Interval) -> list[SparseRow]:
    size = np.maximum(-box.lo, box.hi)

    def product(side: Number, end: float, sign: float) -> SparseRow:
        """State that `(row - side) (v - end)` has this sign, or for 0 that it is zero."""
        entries: dict[int, Number] = defaultdict(float, {v: -side})
        for j, a in row.entries.items():
            w = products[Pair((j, v))]
            entries[w] = entries[w] + a
            if end:
                entries[j] = entries[j] - a * end
        exact = not end and len(entries) == len(row.entries) + 1
        reach = np.abs(side) + sum(np.abs(a) * size[j] for j, a in row.entries.items())
        pad = 0.0 if exact else 8 * EPS * reach * size[v]
        lo = -side * end - pad if sign >= 0 else -np.inf
        hi = -side * end + pad if sign <= 0 else np.inf
        return SparseRow(entries, lo, hi)

    if np.all(row.lo == row.hi):
        return [product(row.lo, 0.0, 0)]
    return [
        product(side, end, above * beyond)
        for side, above in ((row.lo, 1), (row.hi, -1))
        for end, beyond in ((box.lo[v], 1), (box.hi[v], -1))
        if np.isfinite(side).all()
    ]

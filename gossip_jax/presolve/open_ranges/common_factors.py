"""Ties between the terms of a fit that share an open size a, at times t and with an open rate k.

The terms are `a * exp(-k * t)`, `a * (1 - exp(-k * t))` or `a / (k + t)`. Where a is large and its cofactors
vanish, each term could take any value on its own. As a multiple of its neighbour it has no a.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import EXP, PRODUCT, QUOTIENT
from gossip_jax.presolve.editing import Additions, Number, SparseRow, Sum, sums_of
from gossip_jax.presolve.ranges import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_FAR = 1e6  # stands in for an open end, when terms are put in order there


class _Term(NamedTuple):
    size: int  # these three are columns
    inner: int  # the exponential, or the divisor
    result: int
    operand: Sum  # the exponent, or the divisor
    weight: Number = 1.0  # of the result


@dataclass(frozen=True)
class CommonFactors(Step[Presolving]):
    name = "common_factors"
    longest: int = 8  # chain: the misfit of its terms need only exceed that of a good fit

    def applies(self, site: Presolving) -> bool:
        return site.system.has_open_operands

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        structure = system.structure
        lo, hi = system.hull
        is_open = np.isinf(hi - lo)
        sum_of = sums_of(system)
        exponents = {e: u for u, e in structure.terms_of(EXP) if is_open[u]}
        products = [term for a, b, w in structure.terms_of(PRODUCT) for term in ((a, b, w), (b, a, w))]
        decays, plateaus = [], []
        for a, b, w in _sharing(products if exponents else [], is_open):
            parts, constant = sum_of(b)
            e = max(parts, default=-1)
            if b in exponents:
                decays.append(_Term(a, b, w, sum_of(exponents[b])))
            elif len(parts) == 1 and e in exponents and np.all((parts[e] == -constant) & (constant != 0)):
                plateaus.append(_Term(a, e, w, sum_of(exponents[e]), 1 / constant))
        quotients = _sharing(structure.terms_of(QUOTIENT), is_open)
        ratios = [_Term(a, d, w, sum_of(d)) for a, d, w in quotients if is_open[d]]

        far = np.where(hi == np.inf, _FAR, np.maximum(lo, -_FAR))
        new = Additions(system)
        for one, other in self._neighbours(decays, far):
            _tie_decays(new, other, one)
        for one, other in self._neighbours(plateaus, far):
            if lo[one.size] >= 0 and hi[exponents[one.inner]] <= 0:
                _tie_plateaus(new, other, one)
        for one, other in self._neighbours(ratios, far):
            _tie_ratios(new, one, other)
        if new:
            yield with_ranges(new.system(), site.backend)

    def _neighbours(self, terms: Iterable[_Term], far: np.ndarray) -> Iterator[tuple[_Term, _Term]]:
        """Pair the terms of one size and the same variables, in the order of their operands at `far`."""

        def value(term: _Term) -> float:
            parts, constant = term.operand
            return float(np.mean(constant + sum(a * far[j] for j, a in parts.items())))

        chains = defaultdict(list)
        for term in sorted(terms, key=value):
            chains[term.size, frozenset(term.operand.parts)].append(term)
        for chain in chains.values():
            spread = np.linspace(0, len(chain) - 1, min(len(chain), self.longest)).round().astype(int)
            yield from pairwise(chain[k] for k in spread)


def _sharing(terms: list, is_open: np.ndarray) -> list:
    """Keep the terms with an open result whose first operand is also that of another."""
    terms = [term for term in terms if is_open[term[-1]]]
    uses = Counter(term[0] for term in terms)
    return [term for term in terms if uses[term[0]] > 1]


def _tie_decays(new: Additions, one: _Term, other: _Term) -> None:
    """Add `a exp(v) = a exp(u) exp(v - u)`, for the operands u of one term and v of the other."""
    u, v = one.operand, other.operand
    difference = new.sum({j: a - u.parts[j] for j, a in v.parts.items()}, v.constant - u.constant)
    copy = new.term(PRODUCT, one.result, new.term(EXP, difference))
    new.row(SparseRow({copy: 1.0, other.result: -1.0}, 0.0, 0.0))


def _tie_plateaus(new: Additions, one: _Term, other: _Term) -> None:
    """Hold the ratio of `1 - exp(v)` to `1 - exp(u)` between `1 + (s - 1) exp(v)` and s, where v = s u <= 0.

    For s >= 1, the mean value theorem gives both. They meet at u = 0, where the ratio is 0 / 0.
    """
    slope, offset = _line(one.operand, other.operand)
    if np.all((offset == 0) & (slope >= 1)):
        w, later = one.result, other.result
        damped = new.term(PRODUCT, w, other.inner)
        new.row(SparseRow({later: other.weight, w: -slope * one.weight}, -np.inf, 0.0))
        new.row(
            SparseRow({later: other.weight, w: -one.weight, damped: (1 - slope) * one.weight}, 0.0, np.inf)
        )


def _tie_ratios(new: Additions, one: _Term, other: _Term) -> None:
    """Add `a / u = (a / v) (slope + offset / u)`, where `v = slope * u + offset`."""
    slope, offset = _line(one.operand, other.operand)
    if np.isfinite(offset).all():
        rest = new.term(QUOTIENT, other.result, one.inner)
        new.row(SparseRow({one.result: -1.0, other.result: slope, rest: offset}, 0.0, 0.0))


def _line(u: Sum, v: Sum) -> tuple[Number, Number]:
    """Return the slope and offset of v as a function of u. They are NaN unless both have one variable."""
    if len(u.parts) != 1:
        return np.nan, np.nan
    (j,) = u.parts
    slope = v.parts[j] / u.parts[j]
    return slope, v.constant - slope * u.constant

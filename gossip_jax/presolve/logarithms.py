"""The logarithmic transform: a product of positive powers is linear in logarithms.

All monomials of a variable share its logarithm, so the relaxation of a geometric program becomes as tight as
its convex form, and needs no finite bounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import EXP, LIBRARY, LOG, PRODUCT, QUOTIENT, Interval
from gossip_jax.presolve.editing import SparseRow, with_columns, with_rows, with_terms, without_terms
from gossip_jax.presolve.posynomials import Monomial, Posynomial, monomials, positive_columns, posynomials
from gossip_jax.presolve.prober import with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.presolve.trial import affordable, gain, root_lp, worthwhile
from gossip_jax.runtime import Step

Logs = dict[int, int]  # the column of each column's logarithm


@dataclass(frozen=True)
class Logarithms(Step[Presolving]):
    name = "logarithms"
    harmless: float = 0.005  # loss in the root bound, at which the original terms are dropped
    covered: float = 0.7  # share of the products; with many left, the logarithms only distract the branching
    longest: int = 6  # sum that is transformed

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        structure, lo = system.structure, system.hull.lo
        if not affordable(system) or not any(t.op in (PRODUCT, QUOTIENT) for t in structure.terms):
            return
        terms, sums = monomials(structure), posynomials(system, lo, self.longest)
        positive = positive_columns(structure, lo, terms, sums)
        products = sum(len(m.exponents) > 1 for m in terms)
        terms = [m for m in terms if all(positive[j] for j in m.exponents)]
        if sum(len(m.exponents) > 1 for m in terms) <= self.covered * products:
            return
        grown, log = _with_monomials(system, terms)
        own = slice(structure.pattern.shape[0] - 1, grown.structure.pattern.shape[0] - 1)
        both = with_ranges(_with_sums(grown, log, sums), site.backend)
        if gain(root_lp(system, site.backend), root_lp(both, site.backend)) <= self.harmless:
            return
        if own.stop - own.start == len(terms):  # the new rows say all that the terms do
            implied = both.implied.copy()
            implied[own] = False
            alone = replace(without_terms(both, {(m.out, *m.exponents) for m in terms}), implied=implied)
            both = (
                alone
                if gain(root_lp(alone, site.backend), root_lp(both, site.backend)) <= self.harmless
                else both
            )
        if worthwhile(system, both, site.backend):
            yield both


def _with_monomials(system: System, terms: list[Monomial]) -> tuple[System, Logs]:
    structure, log = system.structure, Logs()
    for t in structure.terms:
        if t.op in (LOG, EXP):
            ends = t.args[0].tolist(), t.out.tolist()
            log.update(zip(*(ends if t.op is LOG else ends[::-1]), strict=True))
    new = np.setdiff1d([j for m in terms for j in (m.out, *m.exponents)], list(log))
    log.update((j, structure.columns + k) for k, j in enumerate(new.tolist()))
    rows = [
        SparseRow({log[j]: p for j, p in m.exponents.items()} | {log[m.out]: -1.0}, 0.0, 0.0) for m in terms
    ]
    rows = [row for row, m in zip(rows, terms, strict=True) if len(row.entries) == 1 + len(m.exponents)]
    grown = with_columns(system, len(new))
    ranges = LOG.interval(np, [Interval(system.lo[:, new], system.hi[:, new])], np.zeros(0))
    grown.lo[:, structure.columns :], grown.hi[:, structure.columns :] = ranges
    ties = [(j, log[j]) for j in new[~_inner(system, terms)[new]].tolist()]
    return with_rows(with_terms(grown, LOG, ties), rows), log


def _inner(system: System, terms: list[Monomial]) -> np.ndarray:
    """(columns,): auxiliaries in nothing but these terms and their own bounds. Their logarithms will do."""
    structure, pattern = system.structure, system.structure.pattern
    uses = np.bincount([j for m in terms for j in (m.out, *m.exponents)], minlength=structure.columns)
    inner = (uses == structure.term_columns.counts) & ~structure.integer
    inner &= np.isin(np.arange(structure.columns), [m.out for m in terms])
    inner[: system.inputs_of(system.lo[:1]).shape[1]] = False
    single = (pattern.by_row.counts[pattern.row] == 1) & (pattern.row < pattern.shape[0] - 1)
    inner[pattern.col[~single]] = False
    row, col = pattern.row[single], pattern.col[single]
    ends = system.values[:, single] * [system.lo[:, col], system.hi[:, col]]
    met = (ends >= system.row_lo[:, row]) & (ends <= system.row_hi[:, row])
    inner[col[~met.all(axis=(0, 1))]] = False
    return inner


def _with_sums(system: System, log: Logs, sums: list[Posynomial]) -> System:
    """Divided by its limit, a sum is one of exponentials. A part without a logarithm is left out."""
    rows, exponentials, columns = [], [], system.structure.columns
    for weights, constant, scale, limit in (row for row in sums if row.limit in log):
        parts = [({log[j]: 1.0}, a) for j, a in weights.items() if log.get(j, log[limit]) != log[limit]]
        if len(parts) == 1 and not constant.any():
            above, below = np.log(scale), np.log(parts[0][1])
            side = above - below + LIBRARY * (np.abs(above) + np.abs(below))
            rows.append(SparseRow(parts[0][0] | {log[limit]: -1.0}, -np.inf, side))
        elif parts:
            shares = {}
            for numerator, weight in parts + [({}, constant)] * bool(constant.any()):
                rows.append(SparseRow(numerator | {log[limit]: -1.0, columns: -1.0}, 0.0, 0.0))
                exponentials.append((columns, columns + 1))
                shares[columns + 1], columns = weight, columns + 2
            rows.append(SparseRow(shares, -np.inf, scale))
    grown = with_columns(system, columns - system.structure.columns)
    return with_rows(with_terms(grown, EXP, exponentials), rows)

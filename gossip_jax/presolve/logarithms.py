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
from gossip_jax.presolve.ranges import with_ranges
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

    def applies(self, site: Presolving) -> bool:
        terms = site.system.structure.terms
        return affordable(site.system) and any(t.op in (PRODUCT, QUOTIENT) for t in terms)

    def run(self, site: Presolving) -> Iterator[System]:
        def beats(new: System, old: System) -> bool:
            return gain(root_lp(old, site.backend), root_lp(new, site.backend)) > self.harmless

        system = site.system
        lo = system.hull.lo
        terms = monomials(system.structure)
        sums = posynomials(system, lo, self.longest)
        positive = positive_columns(system.structure, lo, terms, sums)
        products = sum(len(m.exponents) > 1 for m in terms)
        terms = [m for m in terms if all(positive[j] for j in m.exponents)]
        if sum(len(m.exponents) > 1 for m in terms) <= self.covered * products:
            return
        grown, log = _with_monomials(system, terms)
        own = slice(len(system.implied) - 1, len(grown.implied) - 1)
        grown = with_ranges(_with_sums(grown, log, sums), site.backend)
        if not beats(grown, system):
            return
        if own.stop - own.start == len(terms):  # the new rows say all that the terms do
            implied = grown.implied.copy()
            implied[own] = False
            alone = replace(without_terms(grown, {(m.out, *m.exponents) for m in terms}), implied=implied)
            if not beats(grown, alone):
                grown = alone
        if worthwhile(system, grown, site.backend):
            yield grown


def _with_monomials(system: System, terms: list[Monomial]) -> tuple[System, Logs]:
    """Give the terms' columns their logarithms, and add the row in which each term is linear in those."""
    structure = system.structure
    log = Logs()
    for t in structure.terms:
        if t.op in (LOG, EXP):
            x, log_x = (t.args[0], t.out) if t.op is LOG else (t.out, t.args[0])
            log.update(zip(x.tolist(), log_x.tolist(), strict=True))
    new = np.setdiff1d([j for m in terms for j in (m.out, *m.exponents)], list(log))
    log.update((j, structure.columns + k) for k, j in enumerate(new.tolist()))
    rows = []
    for m in terms:
        entries = {log[j]: p for j, p in m.exponents.items()} | {log[m.out]: -1.0}
        if len(entries) == 1 + len(m.exponents):  # no two of them share a logarithm
            rows.append(SparseRow(entries, 0.0, 0.0))
    grown = with_columns(system, len(new))
    ranges = LOG.interval(np, [Interval(system.lo[:, new], system.hi[:, new])], np.zeros(0))
    grown.lo[:, structure.columns :], grown.hi[:, structure.columns :] = ranges
    ties = [(j, log[j]) for j in new[~_inner(system, terms)[new]].tolist()]
    return with_rows(with_terms(grown, LOG, ties), rows), log


def _inner(system: System, terms: list[Monomial]) -> np.ndarray:
    """Mark the auxiliaries that are only in these terms and their own bounds. Their logarithms will do."""
    structure = system.structure
    pattern = structure.pattern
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
    """Add each sum, divided by its limit, as one of exponentials. A part without a logarithm is left out."""
    rows, exponentials = [], []
    columns = system.structure.columns
    for weights, constant, scale, limit in (row for row in sums if row.limit in log):
        parts = [({log[j]: 1.0}, a) for j, a in weights.items() if log.get(j, log[limit]) != log[limit]]
        if len(parts) == 1 and not constant.any():
            above, below = np.log(scale), np.log(parts[0][1])
            side = above - below + LIBRARY * (np.abs(above) + np.abs(below))
            rows.append(SparseRow(parts[0][0] | {log[limit]: -1.0}, -np.inf, side))
        elif parts:
            shares = {}
            for numerator, weight in [*parts, ({}, constant)] if constant.any() else parts:
                rows.append(SparseRow(numerator | {log[limit]: -1.0, columns: -1.0}, 0.0, 0.0))
                exponentials.append((columns, columns + 1))
                shares[columns + 1] = weight
                columns += 2
            rows.append(SparseRow(shares, -np.inf, scale))
    grown = with_columns(system, columns - system.structure.columns)
    return with_rows(with_terms(grown, EXP, exponentials), rows)

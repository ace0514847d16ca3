"""The logarithmic transform, beside the original terms: a product of positive powers is linear in logarithms.

All monomials of a variable share its logarithm, so the relaxation of a geometric program becomes as tight as
its convex form, and needs no finite bounds.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.operations import EXP, LOG, PRODUCT, QUOTIENT
from gossip_jax.bounding.rounding import LIBRARY
from gossip_jax.presolve.editing import Row, with_columns, with_rows, with_terms
from gossip_jax.presolve.envelope import hull, with_ranges
from gossip_jax.presolve.posynomials import Monomial, Posynomial, monomials, positive_columns, posynomials
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.presolve.trial import affordable, gain, root_lp
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.system import System

Logs = dict[int, int]  # the column of each column's logarithm


@dataclass(frozen=True)
class Logarithms(Presolver):
    name = "logarithms"
    least_gain: float = 0.02  # of the root bound
    longest: int = 6  # sum that is transformed

    def reduce(self, system: System, budget: Budget) -> System:
        structure, lo = system.structure, hull(system).lo
        if not affordable(system) or not any(t.op in (PRODUCT, QUOTIENT) for t in structure.terms):
            return system
        terms, sums = monomials(structure), posynomials(system, lo, self.longest)
        positive = positive_columns(structure, lo, terms, sums)
        terms = [m for m in terms if all(positive[j] for j in m.exponents)]
        if all(len(m.exponents) == 1 for m in terms):
            return system
        grown = with_ranges(_with_sums(*_with_monomials(system, terms), sums), budget)
        return grown if gain(root_lp(system, budget), root_lp(grown, budget)) >= self.least_gain else system


def _with_monomials(system: System, terms: list[Monomial]) -> tuple[System, Logs]:
    structure, log = system.structure, Logs()
    for t in structure.terms:
        if t.op in (LOG, EXP):
            ends = t.args[0].tolist(), t.out.tolist()
            log.update(zip(*(ends if t.op is LOG else ends[::-1]), strict=True))
    used = [j for m in terms for j in (m.out, *m.exponents)]
    new = sorted(set(used) - set(log))
    log.update((j, structure.columns + k) for k, j in enumerate(new))
    rows = [Row({log[j]: p for j, p in m.exponents.items()} | {log[m.out]: -1.0}, 0.0, 0.0) for m in terms]
    rows = [row for row, m in zip(rows, terms, strict=True) if len(row.entries) == 1 + len(m.exponents)]

    # An auxiliary that only joins these terms needs no tie to its logarithm.
    inner = np.bincount(used, minlength=structure.columns) == structure.term_columns.counts
    inner &= np.isin(np.arange(structure.columns), [m.out for m in terms])
    inner[structure.pattern.col], inner[: system.inputs_of(system.lo[:1]).shape[1]] = False, False
    ties = [(j, log[j]) for j in new if not inner[j]]
    return with_rows(with_terms(with_columns(system, len(new)), LOG, ties), rows), log


def _with_sums(system: System, log: Logs, sums: list[Posynomial]) -> System:
    """Divided by its limit, a sum is one of exponentials. A part without a logarithm is left out."""
    rows, exponentials, columns = [], [], system.structure.columns
    for weights, constant, scale, limit in (row for row in sums if row.limit in log):
        parts = [({log[j]: 1.0}, a) for j, a in weights.items() if log.get(j, log[limit]) != log[limit]]
        if len(parts) == 1 and not constant.any():
            above, below = np.log(scale), np.log(parts[0][1])
            side = above - below + LIBRARY * (np.abs(above) + np.abs(below))
            rows.append(Row(parts[0][0] | {log[limit]: -1.0}, -np.inf, side))
        elif parts:
            shares = {}
            for numerator, weight in parts + [({}, constant)] * bool(constant.any()):
                rows.append(Row(numerator | {log[limit]: -1.0, columns: -1.0}, 0.0, 0.0))
                exponentials.append((columns, columns + 1))
                shares[columns + 1], columns = weight, columns + 2
            rows.append(Row(shares, -np.inf, scale))
    grown = with_columns(system, columns - system.structure.columns)
    return with_rows(with_terms(grown, EXP, exponentials), rows)

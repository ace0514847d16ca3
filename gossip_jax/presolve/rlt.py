"""Reformulation-linearisation rows: a linear row times a variable, where all the products already exist."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT
from gossip_jax.presolve.editing import SparseRow, row_of, support, with_rows
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_ROWS_PER_PRODUCT = 2  # at most, since every row tightens the relaxation but slows each LP


@dataclass(frozen=True)
class Rlt(Step[Presolving]):
    name = "rlt"

    def applies(self, site: Presolving) -> bool:
        return any(t.op is PRODUCT for t in site.system.structure.terms)

    def run(self, site: Presolving) -> Iterator[System]:
        yield with_rlt_rows(site.system)


def with_rlt_rows(system: System) -> System:
    """Add `a @ (x v) - b v = 0` for a row `a @ x = b`, and the like for an inequality when `v >= 0`."""
    products: dict[int, dict[int, int]] = defaultdict(dict)  # by one factor, then the other
    for a, b, out in system.structure.terms_of(PRODUCT):
        products[a][b] = products[b][a] = out
    supports = [support(system, i) for i in range(system.structure.pattern.shape[0] - 1)]
    known = set(map(frozenset, supports))
    nonnegative = system.hull.lo >= 0
    equations: list[SparseRow] = []
    inequalities: list[SparseRow] = []
    for i, columns in enumerate(supports):
        if len(columns) < 2 or not all(j in products for j in columns):
            continue
        lo, hi = system.row_lo[:, i], system.row_hi[:, i]
        is_equation = np.all(lo == hi)
        sides = [(lo, 0.0, 0.0)] if is_equation else [(lo, 0.0, np.inf), (hi, -np.inf, 0.0)]
        for v, shared in Counter(v for j in columns for v in products[j]).items():
            if shared < len(columns) or not (is_equation or nonnegative[v]):
                continue
            multiplied = [(products[j][v], a) for j, a in row_of(system, i).entries.items()]
            for side, least, most in sides:
                entries = [*multiplied, (v, -side)] if side.any() else multiplied
                row = SparseRow(dict(entries), least, most)
                is_new = len(row.entries) == len(entries) and frozenset(row.entries) not in known
                if is_new and np.isfinite(side).all():
                    (equations if is_equation else inequalities).append(row)
    room = _ROWS_PER_PRODUCT * sum(map(len, products.values())) // 2
    return with_rows(system, (equations + inequalities)[:room])

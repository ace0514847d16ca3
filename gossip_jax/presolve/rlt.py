"""Reformulation-linearisation rows: a linear row times a variable, where all the products already exist."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_ROWS_PER_PRODUCT = 2  # at most


@dataclass(frozen=True)
class Rlt(Step[Presolving]):
    name = "rlt"

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        yield with_rlt_rows(system)


def with_rlt_rows(system: System) -> System:
    """From `a @ x = b` follows `a @ (x v) - b v = 0`, and the like from an inequality when `v >= 0`."""
    pattern, starts = system.structure.pattern, system.structure.pattern.by_row.starts
    products: dict[int, dict[int, int]] = defaultdict(dict)  # by one factor, then the other
    for t in system.structure.terms:
        if t.op is PRODUCT:
            for out, a, b in zip(t.out.tolist(), *t.args.tolist(), strict=True):
                products[a][b] = products[b][a] = out
    if not products:
        return system
    supports = [pattern.col[starts[i] : starts[i + 1]].tolist() for i in range(pattern.shape[0] - 1)]
    known = {frozenset(support) for support in supports}
    nonnegative, members = (
        system.hull.lo >= 0,
        max(map(len, (system.coefficients.own, system.row_lo, system.row_hi))),
    )
    equations: list[tuple] = []
    inequalities: list[tuple] = []
    for i, support in enumerate(supports):
        if len(support) < 2 or not all(j in products for j in support):
            continue
        lo, hi = system.row_lo[:, i], system.row_hi[:, i]
        sides = [(lo, 0, 0)] if np.all(lo == hi) else [(lo, 0, np.inf), (hi, -np.inf, 0)]
        for v, shared in Counter(v for j in support for v in products[j]).items():
            for side, *limits in sides if shared == len(support) else []:
                columns = [products[j][v] for j in support] + [v] * bool(np.any(side != 0))
                fresh = frozenset(columns) not in known and len(set(columns)) == len(columns)
                if fresh and np.isfinite(side).all() and (len(sides) == 1 or nonnegative[v]):
                    values = np.empty((members, len(support) + 1))
                    values[:, :-1], values[:, -1] = (
                        system.coefficients.take(slice(starts[i], starts[i + 1])).table(),
                        -side,
                    )
                    (equations if len(sides) == 1 else inequalities).append(
                        (columns, values[:, : len(columns)], limits)
                    )
    rows = (equations + inequalities)[: _ROWS_PER_PRODUCT * sum(map(len, products.values())) // 2]
    if not rows:
        return system
    cols, coefficients, ends = zip(*rows, strict=True)
    row = np.repeat(np.arange(len(rows)), [len(c) for c in cols])
    return system.with_rows(
        row, np.concatenate(cols), np.hstack(coefficients), *np.array(ends, float).T[:, None]
    )

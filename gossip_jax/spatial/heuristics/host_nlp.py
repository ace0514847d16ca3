"""Ipopt, as the last resort for a tree without a point."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.solvers import ipopt
from gossip_jax.solvers.highs_models import LinearRows
from gossip_jax.spatial.heuristics.search import Heuristic, Starts
from gossip_jax.spatial.incumbents import Incumbents
from gossip_jax.spatial.kernels import Kernels


@dataclass(frozen=True)
class Ipopt(Heuristic):
    name = "ipopt"

    grace: int = 3
    after: int = 20  # nodes without a point
    at_once: int = 2  # trees

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        usable = incumbents.system.structure.terms and ipopt.installed() and incumbents.schedule.due(self)
        return starts.without_point(incumbents, self.after)[: self.at_once if usable else 0]

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        kernels, needed, trees = incumbents.kernels, ~incumbents.system.implied, starts.nodes.tree
        kernels.budget.counts["Ipopt solves"] += len(chosen)
        x = kernels.budget.map(
            lambda k: by_ipopt(kernels, incumbents.query(trees[[k]]), needed, starts.x[k]), chosen.tolist()
        )
        return incumbents.offer(trees[chosen], np.array(x))


def by_ipopt(kernels: Kernels, query: Query, needed: np.ndarray, x: np.ndarray) -> np.ndarray:
    """One lane's local minimum from `x` (columns,), with the integers fixed and only the `needed` rows."""
    structure, (values, row_lo, row_hi) = kernels.structure, (table[:, 0] for table in query.rows)
    lo, hi = (side[:, 0] for side in query.box)
    x = np.clip(np.where(structure.integer, np.round(x), x), lo, hi)
    lo, hi = np.where(structure.integer, x, lo), np.where(structure.integer, x, hi)
    matrix = structure.pattern.matrix(values)
    kept = needed & (np.isfinite(row_lo) | np.isfinite(row_hi)) & (abs(matrix) @ (lo < hi) > 0)
    rows = LinearRows(matrix[kept], row_lo[kept], row_hi[kept])
    return ipopt.local_minimum(rows, structure.terms, lo, hi, query.cost[:, 0], x, kernels.budget.expired)

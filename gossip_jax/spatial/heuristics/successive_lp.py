"""Successive linear programming: a local solver that needs only the batched LP kernel."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.cpu.batches import Boxes
from gossip_jax.jit.layouts import rows_of, whole
from gossip_jax.spatial.cpu.members import members_of
from gossip_jax.spatial.cpu.successive_lp import Descents, Walk, descend_each
from gossip_jax.spatial.heuristics.linearising import Found, abreast
from gossip_jax.spatial.heuristics.search import LocalSolver, Starts
from gossip_jax.spatial.incumbents import Incumbents, query_of
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.system import System


@dataclass(frozen=True)
class SuccessiveLp(LocalSolver):
    name = "successive_lp"

    def wanted(self, incumbents: Incumbents, starts: Starts) -> np.ndarray:
        return np.arange(len(starts.x))

    def search(self, incumbents: Incumbents, starts: Starts, chosen: np.ndarray) -> bool:
        trees = starts.nodes.tree[chosen]
        beat = incumbents.value[trees] - incumbents.system.offset[trees]
        return _offered(incumbents, Descents(trees, starts.nodes.basis[chosen], beat, starts.x[chosen]))

    def polish(self, incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
        return _offered(incumbents, cold(incumbents.system, trees, x))


def cold(system: System, members: np.ndarray, x: np.ndarray) -> Descents:
    """From the points `x` (k, columns), with no basis and nothing to beat."""
    basis = np.zeros((len(members), sum(system.structure.relaxed.shape)), np.int8)
    return Descents(whole(members), basis, np.full(len(members), np.inf), rows_of(x))


def _offered(incumbents: Incumbents, each: Descents) -> bool:
    def solve(lanes: np.ndarray) -> Found:
        part = Descents(*(table[lanes[0] : lanes[-1] + 1] for table in each))
        return successive_lp(incumbents.kernels, incumbents.system, incumbents.multipliers, part)

    x, found = incumbents.kernels.map(solve, len(each.member), lps=4, device=False)
    return incumbents.offer(each.member[found], x[found])


def successive_lp(
    kernels: Kernels, system: System, multipliers: np.ndarray | None, each: Descents, loose: int = 0
) -> Found:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in the start, but those among the first `loose` columns are treated as
    continuous. A lane gives up once it is unlikely to beat its cost.
    """
    count, n = each.x.shape
    if not kernels.has_loops:
        query = query_of(kernels, system, each.member, multipliers)._replace(basis=each.basis.T)
        return abreast(kernels, query, each.x.T, loose, each.beat)
    walk = Walk._make([*np.empty((7, n)), np.empty(each.basis.shape[1], np.int8)])
    found, tables = (
        Found(each.x.copy(), np.empty(count, bool)),
        (members_of(system, multipliers), Boxes(system.lo, system.hi)),
    )
    kernels.count(
        kernels.run(descend_each, count, *tables, loose, walk, each._replace(x=found.x), found.found)
    )
    return found

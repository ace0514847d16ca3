"""Successive linear programming: a local solver that needs only the batched LP kernel."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import PerThread, rows_of, whole
from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.starts import LocalSolver, Starts
from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.successive_lp import Descents, Walk, descend_each
from gossip_jax.kernels.tables import Boxes
from gossip_jax.lifted.system import System

_LPS = 4  # that a descent usually takes


class Found(NamedTuple):
    x: np.ndarray  # (lanes, columns)
    found: np.ndarray  # (lanes,)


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
    x, found = successive_lp(incumbents.kernels, incumbents.system, incumbents.multipliers, each)
    return incumbents.offer(each.member[found], x[found])


def successive_lp(
    kernels: Kernels, system: System, multipliers: np.ndarray | None, each: Descents, loose: int = 0
) -> Found:
    """Linearise the terms and move within a box that shrinks wherever the steps change direction.

    The integers stay at their values in the start, but those among the first `loose` columns are treated as
    continuous. A lane gives up once it is unlikely to beat its cost.
    """
    m, n = system.structure.relaxed.shape
    found = Found(each.x.copy(), np.empty(len(each.x), bool))
    given = members_of(system, multipliers), Boxes(system.lo, system.hi), loose, each._replace(x=found.x)
    kernels.launch(descend_each, len(each.x), PerThread(partial(Walk, n, m)), *given, found.found, lps=_LPS)
    return found

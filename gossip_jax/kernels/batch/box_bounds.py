"""The LP bound of every scenario over a batch of first-stage boxes."""

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.pair_bounds import Pairs, Regions, bound_pairs
from gossip_jax.kernels.tables import Boxes
from gossip_jax.lifted.system import System

_PASSES = 6  # at most, with tangents moved to the last LP point: each costs an LP


def system_bounds(
    system: System, kernels: Kernels, lo: np.ndarray, hi: np.ndarray, gap: float = np.inf
) -> np.ndarray:
    """Return a table (boxes, members), for boxes (boxes, first-stage scalars).

    A wide `gap` between the solve's bounds allows rougher ones.
    """
    members = members_of(system)
    regions = Regions(Boxes(system.lo, system.hi), Boxes(rows_of(lo), rows_of(hi)), system.first)
    passes = passes_for(system.structure, _PASSES, gap)
    basis = np.zeros(sum(system.structure.relaxed.shape), np.int8)

    def bounded(lanes: np.ndarray, save: bool = False, final: bool = False) -> Pairs:
        box, member = np.divmod(lanes, system.members)
        pairs = Pairs(box, member, np.empty(len(lanes)), np.empty(len(lanes), bool))
        kernels.launch(bound_pairs, len(lanes), members, regions, pairs, passes, basis, save, final=final)
        return pairs

    bounded(np.arange(1), save=True, final=True)  # its basis is a warm start for all
    found = bounded(np.arange(len(lo) * system.members))
    doubtful = np.flatnonzero(found.doubtful)
    found.bound[doubtful] = bounded(doubtful, final=True).bound
    return found.bound.reshape(len(lo), -1)

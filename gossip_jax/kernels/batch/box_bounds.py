"""The LP bound of every scenario over a batch of first-stage boxes."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, kernel, rows_of, xp
from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.granularity import rounded_up
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.tangents import Passes, refine_tangents
from gossip_jax.kernels.terms import relax
from gossip_jax.lifted import System
from gossip_jax.operations.rounding import down

_PASSES = 6  # at most, with tangents moved to the last LP point: each costs an LP


class Regions(NamedTuple):
    members: BoxTables  # (members, columns)
    first_stage: BoxTables  # (boxes, first)
    first: int  # columns of the first stage


class Pairs(NamedTuple):
    """Pairs of a first-stage box and a member, and what is found for each."""

    box: Ints
    member: Ints
    bound: Floats
    doubtful: Bytes  # the bound may be weak, for want of HiGHS


@kernel
def bound_pairs(
    lane: Lane,
    members: Members,
    regions: Regions,
    pairs: Pairs,
    passes: Passes,
    basis: Bytes,
    saves_basis: bool,
    first: int,
    last: int,
) -> int:
    """Bound each pair. A run starts from `basis`, which only a launch of one lane may save its own in."""
    shape = lane.shape
    lps = 0
    lane.basis[: shape.n + shape.m] = basis
    for k in range(first, last):
        box = pairs.box[k]
        member = pairs.member[k]
        load_member(lane, members, member, regions.members.lo[member], regions.members.hi[member])
        for j in range(regions.first):
            lane.lo[j] = max(lane.lo[j], regions.first_stage.lo[box, j])
            lane.hi[j] = min(lane.hi[j], regions.first_stage.hi[box, j])
        best = np.inf
        pairs.doubtful[k] = False
        if propagate(lane, ROUNDS):
            best = -np.inf
            relax(lane, lane.lo, lane.hi)
            for turn in range(passes.most):
                if turn > 0 and not refine_tangents(lane, lane.lo, lane.hi, passes.needed):
                    break
                scale(lane)
                pairs.doubtful[k] |= not prove(lane, lane.lo, lane.hi, True)
                lps += 1
                best = max(best, lane.bound)
        bound = down(xp, rounded_up(lane, best) + members.offset[member])
        pairs.bound[k] = xp.where(best == np.inf, np.inf, bound)
    if saves_basis:
        basis[: shape.n + shape.m] = lane.basis
    return lps


def system_bounds(
    system: System, kernels: Kernels, lo: np.ndarray, hi: np.ndarray, gap: float = np.inf
) -> np.ndarray:
    """Return a table (boxes, members), for boxes (boxes, first-stage scalars).

    A wide `gap` between the solve's bounds allows rougher ones.
    """
    members = members_of(system)
    regions = Regions(BoxTables(system.lo, system.hi), BoxTables(rows_of(lo), rows_of(hi)), system.first)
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

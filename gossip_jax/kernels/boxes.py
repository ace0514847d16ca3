"""The LP bound of a member over a box of the first stage."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Floats, Ints, kernel, xp
from gossip_jax.kernels.granularity import rounded_up
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.tangents import Passes, retouched
from gossip_jax.kernels.terms import estimate, spread_points
from gossip_jax.operations.rounding import down


class Regions(NamedTuple):
    members: Boxes
    first_stage: Boxes
    first: int  # columns of the first stage


class Pairs(NamedTuple):
    """Pairs of a first-stage box and a member, and what is found for each."""

    box: Ints
    member: Ints
    bound: Floats
    doubtful: Bytes  # the bound may be weak, for want of HiGHS


@kernel
def bound_pairs(
    w: Lane,
    t: Members,
    regions: Regions,
    pairs: Pairs,
    passes: Passes,
    basis: Bytes,
    pilot: bool,
    first: int,
    last: int,
) -> int:
    """Counts the LPs. A run starts from `basis`, into which a lone `pilot` writes its own."""
    s = w.shape
    programs = 0
    w.basis[: s.n + s.m] = basis
    for lane in range(first, last):
        box, member = pairs.box[lane], pairs.member[lane]
        load_member(w, t, member, regions.members.lo[member], regions.members.hi[member])
        for j in range(regions.first):
            w.lo[j] = max(w.lo[j], regions.first_stage.lo[box, j])
            w.hi[j] = min(w.hi[j], regions.first_stage.hi[box, j])
        best = np.inf
        pairs.doubtful[lane] = False
        if propagate(w, ROUNDS):
            best = -np.inf
            spread_points(w, w.lo, w.hi)
            estimate(w, w.lo, w.hi, False)
            for turn in range(passes.most):
                if turn > 0 and not retouched(w, w.lo, w.hi, passes.needed):
                    break
                scale(w)
                pairs.doubtful[lane] |= not prove(w, w.lo, w.hi, True)
                programs += 1
                best = max(best, w.bound)
        pairs.bound[lane] = xp.where(best == np.inf, np.inf, down(xp, rounded_up(w, best) + t.offset[member]))
    if pilot:
        basis[: s.n + s.m] = w.basis
    return programs

"""A Benders cut from each of some scenarios in turn."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, FloatRows, Floats, Ints, kernel, xp
from gossip_jax.kernels.certificate import box_minimum
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.tangents import Passes, refine_tangents
from gossip_jax.kernels.terms import relax

_NEARLY_WHOLE = 0.01  # an integer's range that is only this far past a whole number counts as ending there


class CutRequest(NamedTuple):
    lo: Floats  # (first,): where the cuts are to be tight
    hi: Floats
    first: int
    ignored: Bytes  # (linear rows,)
    passes: Passes
    follows: bool  # each lane of a run but the first starts from the basis of the one before
    points: bool  # the LPs' points are wanted too


class CutTables(NamedTuple):
    """The cuts, by member."""

    constant: Floats
    slope: FloatRows  # (members, first)
    ray: Bytes  # it is a feasibility cut
    x: FloatRows  # (members, columns)
    doubtful: Bytes  # the cut may be weak, for want of HiGHS


@kernel
def _fix_first_stage(lane: Lane, asked: CutRequest, lo: Floats, hi: Floats) -> None:
    lane.lo[: lane.shape.n], lane.hi[: lane.shape.n] = lo, hi
    for j in range(asked.first):
        lane.lo[j] = min(max(asked.lo[j], lo[j]), hi[j])
        lane.hi[j] = min(max(asked.hi[j], lo[j]), hi[j])


@kernel
def _relax(lane: Lane, asked: CutRequest, lo: Floats, hi: Floats) -> None:
    """Write estimators that hold over (lo, hi), with their tangents where the first stage allows a point."""
    shape = lane.shape
    if asked.passes.most > 1:
        _fix_first_stage(lane, asked, lo, hi)
        for j in range(shape.n):
            if shape.integer[j]:
                lane.lo[j] = xp.floor(lane.lo[j] + _NEARLY_WHOLE)
                lane.hi[j] = xp.ceil(lane.hi[j] - _NEARLY_WHOLE)
        propagate(lane, ROUNDS)
    relax(lane, lo, hi)


@kernel
def cut_each(
    lane: Lane,
    members: Members,
    chosen: Ints,
    boxes: BoxTables,
    basis: ByteRows,
    asked: CutRequest,
    out: CutTables,
    first: int,
    last: int,
) -> int:
    """Make a cut for each `chosen` member that holds over its box, and update its `basis`."""
    n, m = lane.shape.n, lane.shape.m
    split = asked.first  # the recourse columns start here
    lps = 0
    for place in range(first, last):
        k = chosen[place]
        lo, hi = boxes.lo[k], boxes.hi[k]
        load_member(lane, members, k, lo, hi)
        for row in range(lane.shape.linear):
            if asked.ignored[row]:
                lane.row_lo[row], lane.row_hi[row] = -np.inf, np.inf
        _relax(lane, asked, lo, hi)
        _fix_first_stage(lane, asked, lo, hi)
        if (place == first) | (not asked.follows):
            lane.basis[: n + m] = basis[k]
        best = -np.inf
        for turn in range(asked.passes.most):
            if turn > 0 and not refine_tangents(lane, lo, hi, asked.passes.needed):
                break
            scale(lane)
            proven = prove(lane, lo, hi, True)
            lps += 1
            if lane.bound >= best:
                best = lane.bound
                ray = lane.outcome == LpOutcome.INFEASIBLE
                constant = lane.constant + xp.where(ray, 0.0, members.offset[k])
                out.constant[k] = box_minimum(constant, lane.slope[split:], lo[split:], hi[split:], n - split)
                out.slope[k][:split] = lane.slope
                out.ray[k] = ray
                out.doubtful[k] = not proven
                basis[k][: n + m] = lane.basis
                if asked.points:
                    out.x[k][:n] = lane.x
    return lps

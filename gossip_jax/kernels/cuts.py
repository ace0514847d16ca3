"""A Benders cut from each of some scenarios in turn."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, FloatRows, Floats, Ints, kernel, xp
from gossip_jax.kernels.certificate import least
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.tangents import Passes, retouched
from gossip_jax.kernels.terms import estimate, evaluate, spread_points

_NUDGE = 0.01  # an integer's range that is only this far past a whole number counts as ending there


class Asked(NamedTuple):
    lo: Floats  # (first,): where the cuts are to be tight
    hi: Floats
    first: int
    ignored: Bytes  # (linear rows,)
    passes: Passes
    follows: bool  # each lane of a run but the first starts from the basis of the one before
    points: bool  # are wanted
    linearised: bool  # the terms are replaced by their tangent planes `around`, so the cuts prove nothing
    around: FloatRows  # by member


class Found(NamedTuple):
    """The cuts, by member."""

    constant: Floats
    slope: FloatRows
    ray: Bytes
    x: FloatRows
    doubtful: Bytes  # the cut may be weak, for want of HiGHS


@kernel
def _fix_first_stage(w: Lane, asked: Asked, lo: Floats, hi: Floats) -> None:
    w.lo[: w.shape.n], w.hi[: w.shape.n] = lo, hi
    for j in range(asked.first):
        w.lo[j], w.hi[j] = min(max(asked.lo[j], lo[j]), hi[j]), min(max(asked.hi[j], lo[j]), hi[j])


@kernel
def _relax(w: Lane, asked: Asked, lo: Floats, hi: Floats) -> None:
    """Writes estimators that hold over (lo, hi), with their tangents where the first stage allows a point."""
    s = w.shape
    if asked.passes.most > 1:
        _fix_first_stage(w, asked, lo, hi)
        for j in range(s.n):
            if s.integer[j]:
                w.lo[j], w.hi[j] = xp.floor(w.lo[j] + _NUDGE), xp.ceil(w.hi[j] - _NUDGE)
        propagate(w, ROUNDS)
    spread_points(w, w.lo, w.hi)
    estimate(w, lo, hi, False)


@kernel
def cut_each(
    w: Lane,
    t: Members,
    members: Ints,
    boxes: Boxes,
    basis: ByteRows,
    asked: Asked,
    out: Found,
    first: int,
    last: int,
) -> int:
    """The cuts hold over the members' `boxes`. Updates their `basis`, and counts the LPs."""
    s, recourse = w.shape, asked.first
    programs = 0
    for lane in range(first, last):
        k = members[lane]
        lo, hi = boxes.lo[k], boxes.hi[k]
        load_member(w, t, k, lo, hi)
        for row in range(s.linear):
            if asked.ignored[row]:
                w.row_lo[row], w.row_hi[row] = -np.inf, np.inf
        if asked.linearised:
            evaluate(w, asked.around[k], True, False)
        else:
            _relax(w, asked, lo, hi)
        _fix_first_stage(w, asked, lo, hi)
        if (lane == first) | (not asked.follows):
            w.basis[: s.n + s.m] = basis[k]
        best = -np.inf
        for turn in range(asked.passes.most):
            if turn > 0 and not retouched(w, lo, hi, asked.passes.needed):
                break
            scale(w)
            proven = prove(w, lo, hi, not asked.linearised)
            programs += 1
            if w.bound >= best:
                best = w.bound
                ray = w.outcome == Outcome.INFEASIBLE
                constant = w.constant + xp.where(ray, 0.0, t.offset[k])
                out.constant[k] = least(
                    constant, w.slope[recourse:], lo[recourse:], hi[recourse:], s.n - recourse
                )
                out.slope[k][:recourse] = w.slope
                out.ray[k] = ray
                out.doubtful[k] = not (proven or asked.linearised)
                basis[k][: s.n + s.m] = w.basis
                if asked.points:
                    out.x[k][: s.n] = w.x
    return programs

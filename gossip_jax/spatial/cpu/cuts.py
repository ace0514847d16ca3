"""A Benders cut from each of some scenarios in turn."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.certificate import least, prove
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import scale
from gossip_jax.bounding.cpu.terms import estimate, spread_points
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.propagation import ROUNDS
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import ByteRows, Bytes, FloatRows, Floats, Ints
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.cpu.members import Members, load_member
from gossip_jax.spatial.cpu.tangents import retouched
from gossip_jax.spatial.tangents import integral_around


class Asked(NamedTuple):
    lo: Floats  # (first,): where the cuts are to be tight
    hi: Floats
    first: int
    ignored: Bytes  # (linear rows,)
    passes: int  # at most, with tangents moved
    needed: float  # that another pass must promise
    chain: int  # lanes in a row, of which each but the first starts from the basis of the one before
    points: bool  # are wanted


class Found(NamedTuple):
    """By member."""

    constant: Floats
    slope: FloatRows
    ray: Bytes
    x: FloatRows
    doubtful: Bytes


@kernel
def _fix_first_stage(w: Lane, asked: Asked, lo: Floats, hi: Floats) -> None:
    w.lo[: w.shape.n], w.hi[: w.shape.n] = lo, hi
    for j in range(asked.first):
        w.lo[j], w.hi[j] = min(max(asked.lo[j], lo[j]), hi[j]), min(max(asked.hi[j], lo[j]), hi[j])


@kernel
def cut_each(
    w: Lane,
    t: Members,
    members: Ints,
    lo: FloatRows,
    hi: FloatRows,
    basis: ByteRows,
    asked: Asked,
    out: Found,
    lanes: int,
) -> int:
    """The cuts hold over the members' boxes (lo, hi). Updates their `basis`, and counts the LPs."""
    s, first, programs, head = w.shape, asked.first, 0, 0
    for lane in range(lanes):
        k = members[lane]
        load_member(w, t, k, lo[k], hi[k])
        for row in range(s.linear):
            if asked.ignored[row]:
                w.row_lo[row], w.row_hi[row] = -np.inf, np.inf
        if asked.passes > 1:
            _fix_first_stage(w, asked, lo[k], hi[k])
            for j in range(s.n):
                w.lo[j], w.hi[j] = integral_around(xp, s.integer[j] != 0, w.lo[j], w.hi[j])
            propagate(w, ROUNDS)
        spread_points(w, w.lo, w.hi)
        estimate(w, lo[k], hi[k], False)
        _fix_first_stage(w, asked, lo[k], hi[k])
        if lane == head:
            w.basis[: s.n + s.m], head = basis[k], head + asked.chain
        best = -np.inf
        for turn in range(asked.passes):
            if turn > 0 and not retouched(w, lo[k], hi[k], asked.needed):
                break
            scale(w)
            proven, programs = prove(w, lo[k], hi[k]), programs + 1
            if w.bound >= best:
                best, ray = w.bound, w.outcome == Outcome.INFEASIBLE
                constant = w.constant + xp.where(ray, 0.0, t.offset[k])
                out.constant[k] = least(constant, w.slope[first:], lo[k][first:], hi[k][first:], s.n - first)
                out.slope[k][:first], out.x[k][: s.n * asked.points], basis[k][: s.n + s.m] = (
                    w.slope,
                    w.x,
                    w.basis,
                )
                out.ray[k], out.doubtful[k] = ray, not proven
    return programs

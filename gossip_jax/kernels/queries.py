"""LPs whose rows and costs the host has laid out, lane by lane."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, FloatRows, Floats, Ints, kernel
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import RowTables, load_rows
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.tangents import Passes, refine_tangents
from gossip_jax.kernels.terms import relax


class Proof(NamedTuple):
    """What the LPs have shown. These are the kernel's shapes, and `single_steps.solve` transposes them."""

    bound: Floats  # (lanes,): below the minimum; +inf when infeasibility is proven, -inf when nothing is
    x: FloatRows  # (lanes, columns): the engine's point, which proves nothing
    multipliers: FloatRows  # (lanes, relaxed rows): positive on a row's lower side
    basis: ByteRows  # (lanes, columns + relaxed rows): also the one to start from
    outcome: Ints  # (lanes,): what the engine claimed
    iterations: Ints  # (lanes,)


@kernel
def solve_each(
    lane: Lane,
    rows: RowTables,
    boxes: Boxes,
    cost: FloatRows,
    passes: Passes,
    out: Proof,
    first: int,
    last: int,
) -> int:
    """Minimise each cost over the relaxation in its box."""
    n, m = lane.shape.n, lane.shape.m
    lps = 0
    for k in range(first, last):
        load_rows(lane, rows, boxes, k)
        lane.cost[:n] = cost[k]
        lane.basis[: n + m] = out.basis[k]
        relax(lane, lane.lo, lane.hi)
        out.bound[k] = -np.inf
        for turn in range(passes.most):
            if turn > 0 and not refine_tangents(lane, lane.lo, lane.hi, passes.needed):
                break
            scale(lane)
            prove(lane, lane.lo, lane.hi, True)
            lps += 1
            if lane.bound >= out.bound[k]:
                out.bound[k] = lane.bound
                out.x[k][:n] = lane.x
                out.multipliers[k][:m] = lane.multipliers
                out.basis[k][: n + m] = lane.basis
                out.outcome[k] = lane.outcome
                out.iterations[k] = lane.iterations
    return lps

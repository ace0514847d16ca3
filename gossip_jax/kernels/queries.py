"""LPs whose rows and costs the host has laid out, lane by lane."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, FloatRows, Floats, Ints, kernel
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import RowTables, load_rows
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.tangents import Passes, retouched
from gossip_jax.kernels.terms import estimate, spread_points


class Proofs(NamedTuple):
    bound: Floats
    x: FloatRows
    multipliers: FloatRows
    basis: ByteRows  # also the one to start from
    outcome: Ints
    iterations: Ints


@kernel
def solve_each(
    w: Lane,
    rows: RowTables,
    boxes: Boxes,
    cost: FloatRows,
    passes: Passes,
    out: Proofs,
    first: int,
    last: int,
) -> int:
    """Minimises each cost over the relaxation in its box, and counts the LPs."""
    n, m = w.shape.n, w.shape.m
    programs = 0
    for lane in range(first, last):
        load_rows(w, rows, boxes, lane)
        w.cost[:n] = cost[lane]
        w.basis[: n + m] = out.basis[lane]
        spread_points(w, w.lo, w.hi)
        estimate(w, w.lo, w.hi, False)
        out.bound[lane] = -np.inf
        for turn in range(passes.most):
            if turn > 0 and not retouched(w, w.lo, w.hi, passes.needed):
                break
            scale(w)
            prove(w, w.lo, w.hi, True)
            programs += 1
            if w.bound >= out.bound[lane]:
                out.bound[lane] = w.bound
                out.x[lane][:n] = w.x
                out.multipliers[lane][:m] = w.multipliers
                out.basis[lane][: n + m] = w.basis
                out.outcome[lane] = w.outcome
                out.iterations[lane] = w.iterations
    return programs

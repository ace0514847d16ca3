"""A system's tables as the kernels read them, so that no lane's rows are ever laid out on the host."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import FloatRows, Floats, Ints, rows_of, whole
from gossip_jax.spatial.system import System


class Members(NamedTuple):
    values: Floats  # (entries,): the first member's
    varying: Ints  # the entries that are in `own`
    variations: int  # of those
    own: FloatRows
    row_lo: FloatRows
    row_hi: FloatRows
    offset: Floats
    multipliers: FloatRows
    priced: int  # columns that have one


def members_of(system: System, multipliers: np.ndarray | None = None) -> Members:
    """`multipliers` is (members, first-stage scalars)."""
    c, prices = system.coefficients, np.zeros((1, 0)) if multipliers is None else rows_of(multipliers)
    varying, offset = whole(c.varies.nonzero()[0]), rows_of(system.offset)
    return Members(
        c.first, varying, len(varying), c.own, system.row_lo, system.row_hi, offset, prices, prices.shape[1]
    )


@kernel
def load_member(w: Lane, t: Members, member: int, lo: Floats, hi: Floats) -> None:
    """Its linear rows, its objective as the cost, and a box."""
    s, objective = w.shape, w.shape.starts[w.shape.linear - 1]
    w.values[: s.starts[s.linear]] = t.values
    for k in range(t.variations):
        w.values[t.varying[k]] = t.own[member, k]
    for k in range(t.priced):
        w.values[objective + k] += t.multipliers[member, k]
    w.row_lo[: s.linear], w.row_hi[: s.linear] = t.row_lo[member], t.row_hi[member]
    w.lo[: s.n], w.hi[: s.n], w.cutoff, w.iterations = lo, hi, np.inf, 0
    w.cost[: s.n] = 0
    for e in range(objective, s.starts[s.linear]):
        w.cost[s.col[e]] = w.values[e]

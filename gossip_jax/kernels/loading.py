"""Bringing a lane's linear rows and its box into the workspace."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.tables import Boxes


class Members(NamedTuple):
    """A system's tables as the kernels read them, so that no lane's rows are ever laid out on the host."""

    values: Floats  # (entries,): the first member's
    varying: Ints  # the entries that are in `own`
    variations: int  # of those
    own: FloatRows
    row_lo: FloatRows
    row_hi: FloatRows
    offset: Floats
    multipliers: FloatRows
    priced: int  # columns that have one


class RowTables(NamedTuple):
    """Rows that are given lane by lane."""

    values: FloatRows
    lo: FloatRows
    hi: FloatRows


@kernel
def _load_box(w: Lane, lo: Floats, hi: Floats) -> None:
    w.lo[: w.shape.n], w.hi[: w.shape.n] = lo, hi
    w.cutoff = np.inf
    w.iterations = 0


@kernel
def load_member(w: Lane, t: Members, member: int, lo: Floats, hi: Floats) -> None:
    """Loads a member's linear rows, its objective as the cost, and a box."""
    s = w.shape
    objective = s.starts[s.linear - 1]
    w.values[: s.starts[s.linear]] = t.values
    for k in range(t.variations):
        w.values[t.varying[k]] = t.own[member, k]
    for k in range(t.priced):
        w.values[objective + k] += t.multipliers[member, k]
    w.row_lo[: s.linear], w.row_hi[: s.linear] = t.row_lo[member], t.row_hi[member]
    _load_box(w, lo, hi)
    w.cost[: s.n] = 0
    for e in range(objective, s.starts[s.linear]):
        w.cost[s.col[e]] = w.values[e]


@kernel
def load_rows(w: Lane, rows: RowTables, boxes: Boxes, lane: int) -> None:
    s = w.shape
    w.values[: s.starts[s.linear]] = rows.values[lane]
    w.row_lo[: s.linear], w.row_hi[: s.linear] = rows.lo[lane], rows.hi[lane]
    _load_box(w, boxes.lo[lane], boxes.hi[lane])

"""The kernels that copy a lane's linear rows and its box into the workspace."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.tables import BoxTables


class Members(NamedTuple):
    """A system's tables as the kernels read them, so that no lane's rows are ever laid out on the host."""

    values: Floats  # (entries,): the first member's
    varying: Ints  # (variations,): the entries that differ between members
    variations: int
    own: FloatRows  # (members, variations): their values
    row_lo: FloatRows  # (members, linear rows)
    row_hi: FloatRows
    offset: Floats  # (members,): the objective's constant
    multipliers: FloatRows  # (members, priced): added to the first columns' costs
    priced: int


class RowTables(NamedTuple):
    """Rows that are given lane by lane."""

    values: FloatRows  # (lanes, entries)
    lo: FloatRows  # (lanes, rows)
    hi: FloatRows


@kernel
def _load_box(lane: Lane, lo: Floats, hi: Floats) -> None:
    lane.lo[: lane.shape.n], lane.hi[: lane.shape.n] = lo, hi
    lane.cutoff = np.inf
    lane.iterations = 0


@kernel
def load_member(lane: Lane, members: Members, member: int, lo: Floats, hi: Floats) -> None:
    """Load a member's linear rows, its objective as the cost, and a box."""
    shape = lane.shape
    objective = shape.starts[shape.linear - 1]
    lane.values[: shape.starts[shape.linear]] = members.values
    for k in range(members.variations):
        lane.values[members.varying[k]] = members.own[member, k]
    for k in range(members.priced):
        lane.values[objective + k] += members.multipliers[member, k]
    lane.row_lo[: shape.linear], lane.row_hi[: shape.linear] = members.row_lo[member], members.row_hi[member]
    _load_box(lane, lo, hi)
    lane.cost[: shape.n] = 0
    for e in range(objective, shape.starts[shape.linear]):
        lane.cost[shape.col[e]] = lane.values[e]


@kernel
def load_rows(lane: Lane, rows: RowTables, boxes: BoxTables, k: int) -> None:
    shape = lane.shape
    lane.values[: shape.starts[shape.linear]] = rows.values[k]
    lane.row_lo[: shape.linear], lane.row_hi[: shape.linear] = rows.lo[k], rows.hi[k]
    _load_box(lane, boxes.lo[k], boxes.hi[k])

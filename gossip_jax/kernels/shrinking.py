"""The kernels that need no LP: they propagate boxes, or write out their relaxations."""

from gossip_jax.compiler import Bytes, Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import Members, RowTables, load_member, load_rows
from gossip_jax.kernels.propagation import propagate
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.terms import relax
from gossip_jax.operations.rounding import up


@kernel
def write_box(lane: Lane, possible: bool, lo: Floats, hi: Floats) -> None:
    """Copy the lane's box out, or crossed bounds if it is not `possible`."""
    for j in range(lane.shape.n):
        lo[j], hi[j] = xp.where(possible, lane.lo[j], 1.0), xp.where(possible, lane.hi[j], 0.0)


@kernel
def propagate_members(
    lane: Lane,
    members: Members,
    ceilings: Floats,
    boxes: BoxTables,
    rounds: int,
    out: BoxTables,
    first: int,
    last: int,
) -> int:
    """Keep each member's points that cost no more than its ceiling."""
    objective = lane.shape.linear - 1
    for k in range(first, last):
        load_member(lane, members, k, boxes.lo[k], boxes.hi[k])
        lane.row_hi[objective] = min(lane.row_hi[objective], up(xp, ceilings[k] - members.offset[k]))
        write_box(lane, propagate(lane, rounds), out.lo[k], out.hi[k])
    return 0


@kernel
def propagate_each(
    lane: Lane,
    rows: RowTables,
    boxes: BoxTables,
    rounds: int,
    out: BoxTables,
    empty: Bytes,
    first: int,
    last: int,
) -> int:
    """Propagate each box. An `empty` one stays uncrossed, so that later steps need no special case."""
    for k in range(first, last):
        load_rows(lane, rows, boxes, k)
        empty[k] = not propagate(lane, rounds)
        write_box(lane, True, out.lo[k], out.hi[k])
    return 0


@kernel
def relax_each(lane: Lane, rows: RowTables, boxes: BoxTables, out: RowTables, first: int, last: int) -> int:
    """Write the rows of `Structure.relaxed`, with evenly spread tangents."""
    shape = lane.shape
    for k in range(first, last):
        load_rows(lane, rows, boxes, k)
        relax(lane, lane.lo, lane.hi)
        out.values[k][: shape.starts[shape.m]] = lane.values
        out.lo[k][: shape.m], out.hi[k][: shape.m] = lane.row_lo, lane.row_hi
    return 0

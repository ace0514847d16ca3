"""The kernels that need no LP: they propagate boxes, or write out their relaxations."""

from gossip_jax.compiler import Bytes, Floats, kernel, xp
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import Members, RowTables, load_member, load_rows
from gossip_jax.kernels.propagation import propagate
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.terms import estimate, spread_points
from gossip_jax.operations.rounding import up


@kernel
def write_box(w: Lane, possible: bool, lo: Floats, hi: Floats) -> None:
    """Copies the lane's box out, or crossed bounds if it is not `possible`."""
    for j in range(w.shape.n):
        lo[j], hi[j] = xp.where(possible, w.lo[j], 1.0), xp.where(possible, w.hi[j], 0.0)


@kernel
def propagate_members(
    w: Lane, t: Members, ceilings: Floats, boxes: Boxes, rounds: int, out: Boxes, first: int, last: int
) -> int:
    """Keeps each member's points that cost no more than its ceiling."""
    objective = w.shape.linear - 1
    for k in range(first, last):
        load_member(w, t, k, boxes.lo[k], boxes.hi[k])
        w.row_hi[objective] = min(w.row_hi[objective], up(xp, ceilings[k] - t.offset[k]))
        write_box(w, propagate(w, rounds), out.lo[k], out.hi[k])
    return 0


@kernel
def propagate_each(
    w: Lane, rows: RowTables, boxes: Boxes, rounds: int, out: Boxes, empty: Bytes, first: int, last: int
) -> int:
    """An infeasible lane keeps an uncrossed box, so that later steps need no special case for it."""
    for lane in range(first, last):
        load_rows(w, rows, boxes, lane)
        empty[lane] = not propagate(w, rounds)
        write_box(w, True, out.lo[lane], out.hi[lane])
    return 0


@kernel
def relax_each(w: Lane, rows: RowTables, boxes: Boxes, out: RowTables, first: int, last: int) -> int:
    """Writes the rows of `Structure.relaxed`, with evenly spread tangents."""
    s = w.shape
    for lane in range(first, last):
        load_rows(w, rows, boxes, lane)
        spread_points(w, w.lo, w.hi)
        estimate(w, w.lo, w.hi, False)
        out.values[lane][: s.starts[s.m]] = w.values
        out.lo[lane][: s.m], out.hi[lane][: s.m] = w.row_lo, w.row_hi
    return 0

"""The numbers of a `Restriction` at one first stage, row by row and member by member."""

from typing import NamedTuple

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel, xp
from gossip_jax.operations import EPS, data_error

CONSTANT, BOUND = -1, -2  # in place of a row's number, when none of its columns stays, or one
_SLACK = 1e-7  # a point from a master meets the first-stage rows to about this; the checker has the last word


class RowPlan(NamedTuple):
    """What becomes of some of the original system's rows: each stays a row, or is a bound or a constant."""

    rows: int
    row: Ints  # (rows,), as are the next three
    place: Ints  # among the restricted system's rows
    single: Ints  # for a `BOUND`: its one entry
    column: Ints  # and that entry's column in the restricted system
    starts: Ints  # (rows + 1,): in the next two
    moved: Ints  # the entries that go to the sides
    moved_column: Ints


class Original(NamedTuple):
    """The original system's numbers. Tables are (members or 1, items)."""

    values: Floats  # (entries,): the first member's
    variation: Ints  # (entries,): the place in `own`, or -1
    own: FloatRows
    row_lo: FloatRows
    row_hi: FloatRows
    lo: FloatRows
    hi: FloatRows
    offset: Floats
    first: int


class Restricted(NamedTuple):
    """The restricted system's numbers, in tables of the same kind."""

    rows: int
    columns: int
    row_lo: FloatRows
    row_hi: FloatRows
    lo: FloatRows
    hi: FloatRows
    offset: Floats


def _below(x: float) -> float:
    """Round down by enough for the few operations that gave `x`."""
    return xp.where(x > 0, 1 - 4 * EPS, 1 + 4 * EPS) * x


def _loosened(side: float) -> float:
    """Take off a lower side's own rounding, which later steps cannot tell from a bound or a smaller side."""
    return side - data_error(xp, side)


@kernel
def _value(given: Original, member: int, entry: int) -> float:
    if given.variation[entry] < 0:
        return given.values[entry]
    return given.own[member, given.variation[entry]]


@kernel
def fix_rows(plan: RowPlan, given: Original, point: Floats, member: int, out: Restricted) -> bool:
    """Write these rows' sides, narrow the box, and raise the offset. Return False if a row cannot hold."""
    possible = True
    lo, hi = out.lo[member], out.hi[member]
    for i in range(plan.rows):
        shift = size = 0.0
        for e in range(plan.starts[i], plan.starts[i + 1]):
            if point[plan.moved_column[e]] != 0:
                term = point[plan.moved_column[e]] * _value(given, member, plan.moved[e])
                shift += term
                size += abs(term)
        pad = 8 * EPS * (given.first + 4) * size  # for the rounding in `shift`
        place = plan.place[i]
        below = _below(_loosened(given.row_lo[member, plan.row[i]]) - shift - pad)
        above = -_below(_loosened(-given.row_hi[member, plan.row[i]]) + shift - pad)
        if place == CONSTANT:
            possible &= not ((below > _SLACK) | (above < -_SLACK))
        elif place == BOUND:
            a = _value(given, member, plan.single[i])
            j = plan.column[i]
            if a == 0:
                possible &= not ((below > 0) | (above < 0))
            else:
                lo[j] = max(lo[j], _below(xp.where(a > 0, below, above) / a))
                hi[j] = min(hi[j], -_below(-xp.where(a > 0, above, below) / a))
        else:
            out.row_lo[member, place], out.row_hi[member, place] = below, above
            if place == out.rows - 1:
                out.offset[member] = shift - pad
    return possible


@kernel
def fix_members(
    plan: RowPlan,
    given: Original,
    point: Floats,
    kept: Ints,
    shared: Restricted,
    out: Restricted,
    first: int,
    last: int,
) -> None:
    """Add each member's own rows to what the `shared` ones give, and cross its bounds if it has no room."""
    for k in range(first, last):
        lo, hi = out.lo[k], out.hi[k]
        given_lo, given_hi = given.lo[k], given.hi[k]
        out.row_lo[k][: out.rows] = shared.row_lo[0][: out.rows]
        out.row_hi[k][: out.rows] = shared.row_hi[0][: out.rows]
        for j in range(out.columns):
            lo[j], hi[j] = max(given_lo[kept[j]], shared.lo[0, j]), min(given_hi[kept[j]], shared.hi[0, j])
        out.offset[k] = shared.offset[0]
        possible = fix_rows(plan, given, point, k, out)
        out.offset[k] = _below(given.offset[k] + out.offset[k])
        for j in range(given.first):
            possible &= not ((given_lo[j] > point[j]) | (given_hi[j] < point[j]))
        if not possible:
            for j in range(out.columns):
                lo[j], hi[j] = 1.0, 0.0

"""The numbers of a `Restriction` at one first stage, row by row and member by member."""

from typing import NamedTuple

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel, xp
from gossip_jax.operations.rounding import EPS, data_error

CONSTANT, BOUND = -1, -2  # in place of a row's number, when none of its columns stays, or one
_SLACK = 1e-7  # a point from a master meets the first-stage rows to about this; the checker has the last word


class Fates(NamedTuple):
    """What becomes of some of the whole system's rows."""

    rows: int
    row: Ints
    place: Ints  # among the restricted system's rows
    single: Ints  # for a `BOUND`: its one entry
    column: Ints  # and that entry's column in the restricted system
    starts: Ints  # (rows + 1,): in the next two
    moved: Ints  # the entries that go to the sides
    moved_column: Ints


class Whole(NamedTuple):
    """The whole system's numbers; tables are by member."""

    values: Floats  # (entries,): the first member's
    variation: Ints  # (entries,): the place in `own`, or -1
    own: FloatRows
    row_lo: FloatRows
    row_hi: FloatRows
    lo: FloatRows
    hi: FloatRows
    offset: Floats
    first: int


class Part(NamedTuple):
    """The restricted system's; likewise."""

    rows: int
    columns: int
    row_lo: FloatRows
    row_hi: FloatRows
    lo: FloatRows
    hi: FloatRows
    offset: Floats


def _below(x: float) -> float:
    return xp.where(x > 0, 1 - 4 * EPS, 1 + 4 * EPS) * x


def _loosened(side: float) -> float:
    """A lower side, less its own rounding, which later steps cannot tell once it is a bound or has shrunk."""
    return side - data_error(xp, side)


@kernel
def _value(whole: Whole, member: int, entry: int) -> float:
    if whole.variation[entry] < 0:
        return whole.values[entry]
    return whole.own[member, whole.variation[entry]]


@kernel
def fix_rows(fates: Fates, whole: Whole, point: Floats, leeway: float, member: int, out: Part) -> bool:
    """Write these rows' sides, narrow the box, and raise the offset. Returns False if a row cannot hold."""
    possible, lo, hi = True, out.lo[member], out.hi[member]
    for i in range(fates.rows):
        shift, size = 0.0, 0.0
        for e in range(fates.starts[i], fates.starts[i + 1]):
            if point[fates.moved_column[e]] != 0:
                term = point[fates.moved_column[e]] * _value(whole, member, fates.moved[e])
                shift, size = shift + term, size + abs(term)
        pad, place = 8 * EPS * (whole.first + 4) * size, fates.place[i]
        loosened = pad + xp.where(fates.starts[i] < fates.starts[i + 1], leeway, 0.0)
        below = _below(_loosened(whole.row_lo[member, fates.row[i]]) - shift - loosened)
        above = -_below(_loosened(-whole.row_hi[member, fates.row[i]]) + shift - loosened)
        if place == CONSTANT:
            possible &= not ((below > _SLACK) | (above < -_SLACK))
        elif place == BOUND:
            a, j = _value(whole, member, fates.single[i]), fates.column[i]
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
    fates: Fates,
    whole: Whole,
    point: Floats,
    leeway: float,
    kept: Ints,
    shared: Part,
    out: Part,
    first: int,
    last: int,
) -> None:
    """`shared` has what the other rows give. A member that has no room at `point` gets crossed bounds."""
    for k in range(first, last):
        lo, hi, given_lo, given_hi = out.lo[k], out.hi[k], whole.lo[k], whole.hi[k]
        out.row_lo[k][: out.rows] = shared.row_lo[0][: out.rows]
        out.row_hi[k][: out.rows] = shared.row_hi[0][: out.rows]
        for j in range(out.columns):
            lo[j], hi[j] = max(given_lo[kept[j]], shared.lo[0, j]), min(given_hi[kept[j]], shared.hi[0, j])
        out.offset[k] = shared.offset[0]
        possible = fix_rows(fates, whole, point, leeway, k, out)
        out.offset[k] = _below(whole.offset[k] + out.offset[k])
        for j in range(whole.first):
            possible &= not ((given_lo[j] > point[j]) | (given_hi[j] < point[j]))
        for j in range(out.columns * (not possible)):
            lo[j], hi[j] = 1.0, 0.0

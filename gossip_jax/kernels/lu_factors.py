"""Sparse LU factors of the basis B, with updates in product form.

Column `p` of B is the active constraint in slot `p`. A bound is a unit vector, and needs no eta.
"""

from gossip_jax.compiler import Bytes, Floats, Ints, kernel, xp
from gossip_jax.kernels.lane import Factors, Lane
from gossip_jax.kernels.lp_scaling import scaled_entry

NEGLIGIBLE = 1e-14  # a smaller scaled number is rounding noise, and is treated as zero
_THRESHOLD = 0.02  # a pivot's least share of its row's largest: more is stabler, and less is sparser
_SIZE_WEIGHT = 0.1  # of a pivot's size against its column's count: small, so that it mostly breaks ties
_LONGEST = 2**61  # longer than any row


@kernel
def _forward(lu: Factors, vector: Floats, first: int, last: int) -> None:
    for eta in range(first, last):
        if abs(vector[lu.slot[eta]]) > NEGLIGIBLE:
            step = vector[lu.slot[eta]] * lu.reciprocal[eta]
            vector[lu.slot[eta]] = step
            for k in range(lu.start[eta], lu.stop[eta]):
                vector[lu.index[k]] -= step * lu.value[k]


@kernel
def ftran(lu: Factors, vector: Floats) -> None:
    """Solve `B y = vector` in place, which gives the vector's weights on the active constraints."""
    _forward(lu, vector, 0, lu.lower)
    _forward(lu, vector, lu.upper, lu.end)


@kernel
def _backward(lu: Factors, vector: Floats, first: int, last: int) -> None:
    for eta in range(last - 1, first - 1, -1):
        total = vector[lu.slot[eta]]
        for k in range(lu.start[eta], lu.stop[eta]):
            total -= lu.value[k] * vector[lu.index[k]]
        vector[lu.slot[eta]] = total * lu.reciprocal[eta]


@kernel
def btran(lu: Factors, vector: Floats) -> None:
    """Solve `B.T x = vector` in place, which gives the point where the active constraints take its values."""
    _backward(lu, vector, lu.upper, lu.end)
    _backward(lu, vector, 0, lu.lower)


def append_once(items: Ints, is_listed: Bytes, length: int, item: int) -> int:
    """Append an item to a list unless it is there, and return the list's new length."""
    items[length] = item
    length += 1 - is_listed[item]
    is_listed[item] = 1
    return length


def set_eta(lu: Factors, eta: int, slot: int, reciprocal: float, start: int, stop: int) -> None:
    """Record an eta whose entries are the last that have been written."""
    lu.slot[eta] = slot
    lu.reciprocal[eta] = reciprocal
    lu.start[eta] = start
    lu.stop[eta] = lu.used = stop


@kernel
def _eliminate(lane: Lane, row: int) -> int:
    """Put a scaled row, with L applied, into `work`, and return the length of its `pattern`."""
    lu = lane.factors
    count = 0
    for e in range(lane.shape.starts[row], lane.shape.starts[row + 1]):
        j = lane.shape.col[e]
        lu.work[j] += scaled_entry(lane, row, e)
        count = append_once(lu.pattern, lu.in_pattern, count, j)
    for eta in range(lu.filling, lu.lower):
        if abs(lu.work[lu.slot[eta]]) > NEGLIGIBLE:
            step = lu.work[lu.slot[eta]] * lu.reciprocal[eta]
            lu.work[lu.slot[eta]] = step
            for k in range(lu.start[eta], lu.stop[eta]):
                j = lu.index[k]
                lu.work[j] -= step * lu.value[k]
                count = append_once(lu.pattern, lu.in_pattern, count, j)
    return count


def _append_entry(lu: Factors, j: int, value: float, slot: int, u_end: int, l_end: int) -> tuple[int, int]:
    """Append an entry to U's new eta, or to L's if its column is free, and return their new ends."""
    is_free = lu.free[j] != 0
    is_kept = (j != slot) & (abs(value) > NEGLIGIBLE)
    place = xp.where(is_free, l_end, u_end)
    lu.index[place] = j
    lu.value[place] = value
    return u_end + (is_kept & ~is_free), l_end + (is_kept & is_free)


@kernel
def _add_etas(lu: Factors, slot: int, pivot: float, u_end: int, l_start: int, l_end: int) -> None:
    """Add a pivot's eta to U, and one to L if that has entries. U's entries start at `used`."""
    lu.upper -= 1
    set_eta(lu, lu.upper, slot, 1 / pivot, lu.used, u_end)
    if l_end > l_start:
        set_eta(lu, lu.lower, slot, lu.reciprocal[lu.upper], l_start, l_end)
        lu.reciprocal[lu.upper] = 1.0
        lu.fills[slot] = (lu.filling < lu.lower) | (lu.column_count[slot] > 1)
        lu.filling += 1 - lu.fills[slot]
        lu.lower += 1


@kernel
def _pivot_on_singleton(lane: Lane, row: int, slot: int, smallest: float) -> bool:
    """Pivot on a row as it stands. Return False if L would change it, or the pivot or the room is small."""
    lu = lane.factors
    start, stop = lane.shape.starts[row], lane.shape.starts[row + 1]
    u_end = lu.used
    l_start = l_end = u_end + stop - start
    if l_start + stop - start > lu.room:
        return False
    pivot = 0.0
    changed = 0
    for e in range(start, stop):
        j = lane.shape.col[e]
        value = scaled_entry(lane, row, e)
        pivot += xp.where(j == slot, value, 0.0)
        changed |= lu.fills[j]
        u_end, l_end = _append_entry(lu, j, value, slot, u_end, l_end)
    if (changed != 0) | (not abs(pivot) > smallest) | ((l_end > l_start) & (lu.filling < lu.lower)):
        return False
    _add_etas(lu, slot, pivot, u_end, l_start, l_end)
    return True


@kernel
def _pivot_on_row(lane: Lane, row: int, smallest: float) -> int:
    """Pivot in the sparsest free column that is stable, and return it; -1 if there is none, or no room."""
    lu = lane.factors
    count = _eliminate(lane, row)
    largest = 0.0
    for k in range(count):
        largest = max(largest, abs(lu.work[lu.pattern[k]]) * lu.free[lu.pattern[k]])
    slot = -1
    if lu.used + 2 * count <= lu.room:
        least_merit = xp.inf
        for k in range(count):
            j = lu.pattern[k]
            size = abs(lu.work[j]) * lu.free[j]
            merit = lu.column_count[j] - _SIZE_WEIGHT * size
            is_better = (size > smallest) & (size >= _THRESHOLD * largest) & (merit < least_merit)
            slot = xp.where(is_better, j, slot)
            least_merit = xp.where(is_better, merit, least_merit)
    if slot >= 0:
        u_end = lu.used
        l_start = l_end = u_end + count
        for k in range(count):
            u_end, l_end = _append_entry(lu, lu.pattern[k], lu.work[lu.pattern[k]], slot, u_end, l_end)
        _add_etas(lu, slot, lu.work[slot], u_end, l_start, l_end)
    for k in range(count):
        lu.work[lu.pattern[k]] = lu.in_pattern[lu.pattern[k]] = 0
    return slot


def _push(lu: Factors, height: int, r: int, j: int, is_singleton: bool) -> int:
    """Put an entry on the stack if it is a singleton, and return the stack's new height."""
    lu.singleton_row[height] = r
    lu.singleton_column[height] = j
    return height + is_singleton


@kernel
def _link_rows(lane: Lane) -> int:
    """List the basis's rows, each under its free columns, and return their number."""
    shape = lane.shape
    lu = lane.factors
    lu.fills[: shape.n] = lu.column_count[: shape.n] = lu.column_sum[: shape.n] = 0
    for j in range(shape.n):
        lu.free[j] = (lane.basis[j] == 0) & (lane.simplex.unit[j] > 0)
        lu.active[j] = j
        lu.first_link[j] = -1
    count = links = 0
    for row in range(shape.m):
        lu.rows[count] = row
        count += (lane.basis[shape.n + row] != 0) & (lane.simplex.row_scale[row] > 0)
    for r in range(count):
        first = links
        for e in range(shape.starts[lu.rows[r]], shape.starts[lu.rows[r] + 1]):
            lu.link_column[links] = shape.col[e]
            links += (lu.free[shape.col[e]] != 0) & (lane.values[e] != 0)
        total = 0
        for link in range(first, links):
            j = lu.link_column[link]
            lu.next_link[link] = lu.first_link[j]
            lu.first_link[j] = link
            lu.link_row[link] = r
            lu.column_count[j] += 1
            lu.column_sum[j] += r
            total += j
        lu.row_count[r] = links - first
        lu.row_sum[r] = total
        lu.row_links[r + 1] = links
    return count


@kernel
def factorise(lane: Lane, smallest: float) -> None:
    """Factorise `lane.basis`, singletons first and then the shortest row, with pivots above `smallest`.

    A column that gets no pivot keeps its bound in the basis.
    """
    lu = lane.factors
    n = lane.shape.n
    count = _link_rows(lane)
    lu.lower = lu.filling = lu.used = 0
    lu.upper = lu.end = 2 * n
    height = 0
    for j in range(n):
        height = _push(lu, height, lu.column_sum[j], j, lu.column_count[j] == 1)
    for r in range(count):
        height = _push(lu, height, r, lu.row_sum[r], lu.row_count[r] == 1)
    for _ in range(count):
        r = slot = -1
        while (r < 0) & (height > 0):
            height -= 1
            r = lu.singleton_row[height]
            slot = lu.singleton_column[height]
            r = xp.where((lu.row_count[r] >= 0) & (lu.free[slot] != 0), r, -1)
        if r < 0:
            slot = -1
            shortest = 2 * _LONGEST
            for other in range(count):
                length = xp.where(lu.row_count[other] == 0, _LONGEST, lu.row_count[other])  # empty rows last
                is_shorter = (length > 0) & (length < shortest)
                r = xp.where(is_shorter, other, r)
                shortest = xp.where(is_shorter, length, shortest)
        if slot < 0 or not _pivot_on_singleton(lane, lu.rows[r], slot, smallest):
            slot = _pivot_on_row(lane, lu.rows[r], smallest)
        lu.row_count[r] = -1
        if slot >= 0:  # the column leaves the other rows
            lu.active[slot] = n + lu.rows[r]
            lu.free[slot] = 0
            link = lu.first_link[slot]
            while link >= 0:
                other = lu.link_row[link]
                link = lu.next_link[link]
                lu.row_sum[other] -= slot
                lu.row_count[other] -= 1
                height = _push(lu, height, other, lu.row_sum[other], lu.row_count[other] == 1)
        for link in range(lu.row_links[r], lu.row_links[r + 1]):  # the row leaves the other columns
            j = lu.link_column[link]
            lu.column_sum[j] -= r
            lu.column_count[j] -= 1
            height = _push(lu, height, lu.column_sum[j], j, (lu.column_count[j] == 1) & (lu.free[j] != 0))
    lu.used_at_first = lu.used

"""Sparse LU factors of the active constraints, with updates in product form.

Column `p` of the matrix is the constraint in slot `p`. A bound is a unit vector and needs no eta.
"""

from gossip_jax.compiler import Floats, kernel, xp
from gossip_jax.kernels.lane import Factors, Lane

NEGLIGIBLE = 1e-14  # a smaller scaled number is treated as zero
_STABLE = 0.02  # a pivot's least share of the largest that its row offers


@kernel
def _forward(f: Factors, v: Floats, first: int, last: int) -> None:
    for t in range(first, last):
        if abs(v[f.slot[t]]) > NEGLIGIBLE:
            step = v[f.slot[t]] * f.reciprocal[t]
            v[f.slot[t]] = step
            for k in range(f.start[t], f.stop[t]):
                v[f.index[k]] -= step * f.value[k]


@kernel
def express(f: Factors, v: Floats) -> None:
    """Replace a vector by its weights on the active constraints."""
    _forward(f, v, 0, f.lower)
    _forward(f, v, f.upper, f.end)


@kernel
def _backward(f: Factors, v: Floats, first: int, last: int) -> None:
    for t in range(last - 1, first - 1, -1):
        total = v[f.slot[t]]
        for k in range(f.start[t], f.stop[t]):
            total -= f.value[k] * v[f.index[k]]
        v[f.slot[t]] = total * f.reciprocal[t]


@kernel
def intersect(f: Factors, v: Floats) -> None:
    """Replace values of the active constraints by the point at which they take them."""
    _backward(f, v, f.upper, f.end)
    _backward(f, v, 0, f.lower)


@kernel
def _eliminated(w: Lane, row: int) -> int:
    """Put a scaled row, with L applied, into `work`. Returns the length of its `pattern`."""
    s, p, f, count = w.shape, w.simplex, w.factors, 0
    for e in range(s.starts[row], s.starts[row + 1]):
        j = s.col[e]
        f.work[j] += w.values[e] * p.unit[j] * p.per_row[row]
        f.pattern[count] = j
        count += 1 - f.met[j]
        f.met[j] = 1
    for t in range(f.filling, f.lower):
        if abs(f.work[f.slot[t]]) > NEGLIGIBLE:
            f.work[f.slot[t]] = step = f.work[f.slot[t]] * f.reciprocal[t]
            for k in range(f.start[t], f.stop[t]):
                j = f.index[k]
                f.work[j] -= step * f.value[k]
                f.pattern[count] = j
                count += 1 - f.met[j]
                f.met[j] = 1
    return count


def _put(f: Factors, j: int, value: float, wanted: bool, upper: int, lower: int) -> tuple[int, int]:
    """Append an entry to the new eta of U, or to that of L if its column is free. Returns their new ends."""
    free, kept = f.free[j] != 0, wanted & (abs(value) > NEGLIGIBLE)
    f.index[xp.where(free, lower, upper)], f.value[xp.where(free, lower, upper)] = j, value
    return upper + (kept & ~free), lower + (kept & free)


@kernel
def _add_etas(f: Factors, slot: int, pivot: float, upper: int, middle: int, lower: int) -> None:
    """U's entries run from `used` to `upper`, and L's from `middle` to `lower`."""
    f.upper -= 1
    f.slot[f.upper], f.start[f.upper], f.stop[f.upper] = slot, f.used, upper
    f.reciprocal[f.upper], f.used = 1 / pivot, upper
    if lower > middle:
        f.slot[f.lower], f.start[f.lower], f.stop[f.lower] = slot, middle, lower
        f.reciprocal[f.lower], f.reciprocal[f.upper], f.used = f.reciprocal[f.upper], 1.0, lower
        f.fills[slot] = (f.filling < f.lower) | (f.column_count[slot] > 1)
        f.filling += 1 - f.fills[slot]
        f.lower += 1


@kernel
def _bring_in_singleton(w: Lane, row: int, slot: int, smallest: float) -> bool:
    """The row as it stands, unless L would change it or the pivot is too small."""
    s, p, f, pivot, changed = w.shape, w.simplex, w.factors, 0.0, 0
    upper, middle = f.used, f.used + s.starts[row + 1] - s.starts[row]
    lower = middle
    if 2 * middle - upper > f.room:
        return False
    for e in range(s.starts[row], s.starts[row + 1]):
        j = s.col[e]
        value = w.values[e] * p.unit[j] * p.per_row[row]
        pivot, changed = pivot + xp.where(j == slot, value, 0.0), changed | f.fills[j]
        upper, lower = _put(f, j, value, j != slot, upper, lower)
    if (changed != 0) | (not abs(pivot) > smallest) | ((lower > middle) & (f.filling < f.lower)):
        return False
    _add_etas(f, slot, pivot, upper, middle, lower)
    return True


@kernel
def _bring_in(w: Lane, row: int, smallest: float) -> int:
    """Give a row the slot of a free column, and return that; -1 if the row depends on those before it."""
    f, count, largest, slot, fewest = w.factors, _eliminated(w, row), 0.0, -1, 1e300
    for k in range(count):
        largest = max(largest, abs(f.work[f.pattern[k]]) * f.free[f.pattern[k]])
    for k in range(count * (f.used + 2 * count <= f.room)):
        j = f.pattern[k]
        size = abs(f.work[j]) * f.free[j]
        better = (size > smallest) & (size >= _STABLE * largest) & (f.column_count[j] - 0.1 * size < fewest)
        slot, fewest = xp.where(better, j, slot), xp.where(better, f.column_count[j] - 0.1 * size, fewest)
    if slot >= 0:
        upper, lower = f.used, f.used + count
        for k in range(count):
            upper, lower = _put(f, f.pattern[k], f.work[f.pattern[k]], f.pattern[k] != slot, upper, lower)
        _add_etas(f, slot, f.work[slot], upper, f.used + count, lower)
    for k in range(count):
        f.work[f.pattern[k]], f.met[f.pattern[k]] = 0.0, 0
    return slot


def _stack(f: Factors, stacked: int, r: int, j: int, wanted: bool) -> int:
    f.ready_row[stacked], f.ready_column[stacked] = r, j
    return stacked + wanted


@kernel
def _link_rows(w: Lane) -> int:
    """List the basis's rows, each under its free columns. Counts the rows."""
    s, p, f, count, links = w.shape, w.simplex, w.factors, 0, 0
    f.fills[: s.n] = 0
    f.column_count[: s.n] = f.column_sum[: s.n] = 0
    for j in range(s.n):
        f.free[j], f.active[j], f.head[j] = (w.basis[j] == 0) & (p.unit[j] > 0), j, -1
    for row in range(s.m):
        f.rows[count] = row
        count += (w.basis[s.n + row] != 0) & (p.per_row[row] > 0)
    for r in range(count):
        first, total = links, 0
        for e in range(s.starts[f.rows[r]], s.starts[f.rows[r] + 1]):
            f.link_column[links] = s.col[e]
            links += (f.free[s.col[e]] != 0) & (w.values[e] != 0)
        for link in range(first, links):
            j = f.link_column[link]
            f.link[link], f.link_row[link], f.head[j], total = f.head[j], r, link, total + j
            f.column_count[j], f.column_sum[j] = f.column_count[j] + 1, f.column_sum[j] + r
        f.row_count[r], f.row_sum[r], f.row_links[r + 1] = links - first, total, links
    return count


@kernel
def factorise(w: Lane, smallest: float) -> None:
    """Singletons come first, and then the shortest row. A column left without a row keeps its bound."""
    s, f, count, stacked = w.shape, w.factors, _link_rows(w), 0
    f.lower, f.filling, f.used, f.upper, f.end = 0, 0, 0, 2 * s.n, 2 * s.n
    for j in range(s.n):
        stacked = _stack(f, stacked, f.column_sum[j], j, f.column_count[j] == 1)
    for r in range(count):
        stacked = _stack(f, stacked, r, f.row_sum[r], f.row_count[r] == 1)
    for _ in range(count):
        r, slot = -1, -1
        while (r < 0) & (stacked > 0):
            stacked -= 1
            r, slot = f.ready_row[stacked], f.ready_column[stacked]
            r = xp.where((f.row_count[r] >= 0) & (f.free[slot] != 0), r, -1)
        if r < 0:
            shortest, slot = 2**62, -1
            for other in range(count):
                length = xp.where(f.row_count[other] == 0, 2**61, f.row_count[other])
                shorter = (length > 0) & (length < shortest)
                r, shortest = xp.where(shorter, other, r), xp.where(shorter, length, shortest)
        if slot < 0 or not _bring_in_singleton(w, f.rows[r], slot, smallest):
            slot = _bring_in(w, f.rows[r], smallest)
        f.row_count[r] = -1
        if slot >= 0:
            f.active[slot], f.free[slot], link = s.n + f.rows[r], 0, f.head[slot]
            while link >= 0:
                other, link = f.link_row[link], f.link[link]
                f.row_count[other], f.row_sum[other] = f.row_count[other] - 1, f.row_sum[other] - slot
                stacked = _stack(f, stacked, other, f.row_sum[other], f.row_count[other] == 1)
        for link in range(f.row_links[r], f.row_links[r + 1]):
            j = f.link_column[link]
            f.column_count[j], f.column_sum[j] = f.column_count[j] - 1, f.column_sum[j] - r
            stacked = _stack(f, stacked, f.column_sum[j], j, (f.column_count[j] == 1) & (f.free[j] != 0))
    f.fresh = f.used

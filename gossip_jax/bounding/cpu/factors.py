"""Sparse LU factors of the active constraints, with updates in product form.

Column `p` of the matrix is the constraint in slot `p`. A column's own bound is a unit vector and needs no eta.
"""

from gossip_jax.bounding.cpu.lane import Factors, Lane
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Floats
from gossip_jax.jit.namespace import xp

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
        step = f.work[f.slot[t]]
        if abs(step) > NEGLIGIBLE:
            for k in range(f.start[t], f.stop[t]):
                j = f.index[k]
                f.work[j] -= step * f.value[k]
                f.pattern[count] = j
                count += 1 - f.met[j]
                f.met[j] = 1
    return count


@kernel
def _bring_in(w: Lane, row: int, smallest: float) -> int:
    """Give a row the slot of a free column, and return that; -1 if the row depends on those before it."""
    f, count = w.factors, _eliminated(w, row)
    largest, choices, slot, fewest = 0.0, 0, -1, 1e300
    for k in range(count):
        j = f.pattern[k]
        size = abs(f.work[j]) * f.free[j]
        largest, choices = max(largest, size), choices + (size > NEGLIGIBLE)
    for k in range(count * (f.used + count <= f.room)):
        j = f.pattern[k]
        size = abs(f.work[j]) * f.free[j]
        better = (size > smallest) & (size >= _STABLE * largest) & (f.column_count[j] - 0.1 * size < fewest)
        slot, fewest = xp.where(better, j, slot), xp.where(better, f.column_count[j] - 0.1 * size, fewest)
    if slot >= 0:
        reciprocal, used = 1 / f.work[slot], f.used
        f.work[slot], f.active[slot] = 0.0, w.shape.n + row
        f.upper -= 1
        f.slot[f.upper], f.reciprocal[f.upper], f.start[f.upper] = slot, reciprocal, used
        for k in range(count):
            j = f.pattern[k]
            f.index[used], f.value[used] = j, f.work[j]
            used += (f.free[j] == 0) & (abs(f.work[j]) > NEGLIGIBLE)
        f.stop[f.upper] = used
        if choices > 1:
            f.slot[f.lower], f.reciprocal[f.lower], f.start[f.lower] = slot, 1.0, used
            for k in range(count):
                j = f.pattern[k]
                f.index[used], f.value[used] = j, f.work[j] * reciprocal
                used += (f.free[j] != 0) & (abs(f.work[j]) > NEGLIGIBLE)
            f.stop[f.lower] = used
            f.filling += (f.filling == f.lower) & (f.column_count[slot] == 1)
            f.lower += 1
        f.used = used
    for k in range(count):
        f.work[f.pattern[k]], f.met[f.pattern[k]] = 0.0, 0
    return slot


@kernel
def _stack_only_row(f: Factors, j: int) -> None:
    link = f.head[j]
    while f.row_count[f.link_row[link]] < 0:
        link = f.link[link]
    f.ready[f.stacked] = f.link_row[link]
    f.stacked += 1


@kernel
def _link_rows(w: Lane) -> int:
    """List the basis's rows, each under its free columns, and stack the singletons. Counts the rows."""
    s, p, f, count, links = w.shape, w.simplex, w.factors, 0, 0
    for j in range(s.n):
        f.free[j] = (w.basis[j] == 0) & (p.unit[j] > 0)
        f.active[j], f.head[j], f.column_count[j] = j, -1, 0
    for row in range(s.m):
        f.rows[count] = row
        count += (w.basis[s.n + row] != 0) & (p.per_row[row] > 0)
    f.stacked = 0
    for r in range(count):
        first = links
        for e in range(s.starts[f.rows[r]], s.starts[f.rows[r] + 1]):
            j = s.col[e]
            if (f.free[j] != 0) & (w.values[e] != 0):
                f.link[links], f.link_row[links], f.head[j] = f.head[j], r, links
                f.column_count[j] += 1
                links += 1
        f.row_count[r], f.ready[f.stacked] = links - first, r
        f.stacked += links - first == 1
    for j in range(s.n):
        if f.column_count[j] == 1:
            _stack_only_row(f, j)
    return count


@kernel
def factorise(w: Lane, smallest: float) -> None:
    """Singletons come first, and then the shortest row. A column left without a row keeps its bound."""
    s, f, count = w.shape, w.factors, _link_rows(w)
    f.lower, f.filling, f.used, f.upper, f.end = 0, 0, 0, 2 * s.n, 2 * s.n
    for _ in range(count):
        r = -1
        while (r < 0) & (f.stacked > 0):
            f.stacked -= 1
            r = xp.where(f.row_count[f.ready[f.stacked]] >= 0, f.ready[f.stacked], -1)
        if r < 0:
            shortest = 2**62
            for other in range(count):
                length = xp.where(f.row_count[other] == 0, 2**61, f.row_count[other])
                shorter = (length > 0) & (length < shortest)
                r, shortest = xp.where(shorter, other, r), xp.where(shorter, length, shortest)
        slot = _bring_in(w, f.rows[r], smallest)
        f.row_count[r] = -1
        if slot >= 0:
            f.free[slot], link = 0, f.head[slot]
            while link >= 0:
                other, link = f.link_row[link], f.link[link]
                f.row_count[other] -= f.row_count[other] > 0
                f.ready[f.stacked] = other
                f.stacked += f.row_count[other] == 1
        for e in range(s.starts[f.rows[r]], s.starts[f.rows[r] + 1]):
            j = s.col[e]
            if (f.free[j] != 0) & (w.values[e] != 0):
                f.column_count[j] -= 1
                if f.column_count[j] == 1:
                    _stack_only_row(f, j)
    f.fresh = f.used

"""The order in which a symmetric matrix's unknowns are eliminated, and the entries that its factor then has.

The order is by minimum degree. Dense unknowns, such as a first stage that all scenarios share, come last:
their pivots are those of the Schur complement, and the work is linear in the scenarios.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, Ints, Record, kernel, whole

_DENSE = 3.0  # times the square root of the size: the entries of a column that is left to the end
_FEWEST_DENSE = 50  # entries; a shorter column is cheap to keep track of
_GROWTH = 3  # of the room for fill, which is not known in advance


class _Graph(Record):
    """Linked lists of neighbours, which end at link 0. A dense unknown is in others' lists, but has none."""

    size: int
    room: int  # for links
    links: int
    dense: Bytes
    halt: Bytes
    head: Ints  # (size,): an unknown's first link; the list stays as it is once the unknown is eliminated
    following: Ints  # (room + 1,)
    neighbour: Ints
    degree: Ints  # (size,)
    seen: Ints  # (size,): in which merge
    after: Ints  # (2 size,): a ring for each degree, whose own node is `size` plus the degree
    before: Ints

    def __init__(self, dense: np.ndarray, room: int, halt: np.ndarray) -> None:
        self.size = len(dense)
        self.room = room
        self.links = 0
        self.dense = dense
        self.halt = halt
        self.head, self.degree, self.seen = np.zeros((3, self.size), np.int64)
        self.following, self.neighbour = np.zeros((2, room + 1), np.int64)
        self.after, self.before = whole(np.tile(np.arange(2 * len(dense)), (2, 1)))


@kernel
def _link(g: _Graph, u: int, w: int) -> None:
    g.links += 1
    g.neighbour[g.links] = w
    g.following[g.links] = g.head[u]
    g.head[u] = g.links
    g.degree[u] += 1


@kernel
def _leave_ring(g: _Graph, u: int) -> None:
    g.after[g.before[u]] = g.after[u]
    g.before[g.after[u]] = g.before[u]


@kernel
def _join_ring(g: _Graph, u: int) -> None:
    ring = g.size + g.degree[u]
    g.after[u], g.before[u] = ring, g.before[ring]
    g.after[g.before[u]] = g.before[ring] = u


@kernel
def _merge(g: _Graph, u: int, gone: int, stamp: int) -> None:
    """Replace the neighbour `gone` of `u` by that one's other neighbours."""
    g.seen[u] = stamp
    link = g.head[u]
    last = 0
    while link > 0:
        g.seen[g.neighbour[link]] = stamp
        if g.neighbour[link] != gone:
            last = link
        elif last > 0:
            g.following[last] = g.following[link]
        else:
            g.head[u] = g.following[link]
        link = g.following[link]
    g.degree[u] -= 1
    link = g.head[gone]
    while link > 0:
        if g.seen[g.neighbour[link]] != stamp:
            _link(g, u, g.neighbour[link])
        link = g.following[link]


@kernel
def _eliminate(g: _Graph, row: Ints, col: Ints, entries: int, turns: int, order: Ints, later: Ints) -> int:
    """List in `later` each unknown's neighbours at its turn. Return how many, or -1 for lack of room."""
    for e in range(entries):
        _link(g, row[e], col[e])
    for u in range(g.size):
        if not g.dense[u]:
            _join_ring(g, u)
    least = count = 0
    for turn in range(turns):
        while g.after[g.size + least] >= g.size:
            least += 1
        v = order[turn] = g.after[g.size + least]
        _leave_ring(g, v)
        link = g.head[v]
        while link > 0:
            u = later[count] = g.neighbour[link]
            link = g.following[link]
            count += 1
            if not g.dense[u]:
                if (g.links + g.degree[v] > g.room) | (g.halt[0] != 0):
                    return -1
                _leave_ring(g, u)
                _merge(g, u, v, count)
                _join_ring(g, u)
                least = min(least, g.degree[u])
    return count


class Elimination(NamedTuple):
    position: np.ndarray  # (size,): each unknown's turn
    row: np.ndarray  # the factor's entries below its diagonal, by turns
    col: np.ndarray


def elimination(
    row: np.ndarray, col: np.ndarray, size: int, run: Callable[..., int], halt: np.ndarray
) -> Elimination | None:
    """Order a matrix with entries at (row, col), or return None on a `halt`. `run` calls a kernel."""
    row, col = whole(row[row != col]), whole(col[row != col])
    places = np.sort(np.concatenate([row * size + col, col * size + row]))
    row, col = np.divmod(places[np.diff(places, prepend=-1) > 0], size)
    dense = np.bincount(row, minlength=size) >= max(_DENSE * np.sqrt(size), _FEWEST_DENSE)
    row, col = row[~dense[row]], col[~dense[row]]
    turns = size - int(dense.sum())
    room = len(row) + size
    count = -1
    while count < 0:
        if halt[0]:
            return None
        room *= _GROWTH
        graph = _Graph(dense, room, halt)
        order, later = np.zeros(size, np.int64), np.zeros(room, np.int64)
        count = run(_eliminate, graph, row, col, len(row), turns, order, later)
    order[turns:] = np.flatnonzero(dense)
    position = np.empty(size, np.int64)
    position[order] = np.arange(size)
    dense_row, dense_col = turns + np.array(np.tril_indices(size - turns, -1))
    columns = np.repeat(np.arange(turns), graph.degree[order[:turns]])
    return Elimination(position, np.append(position[later[:count]], dense_row), np.append(columns, dense_col))

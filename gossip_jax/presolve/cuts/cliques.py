"""The maximal cliques of a chordal extension of a matrix's pattern.

A partial matrix with a chordal pattern can be completed to a semidefinite one if each clique's block is
semidefinite (Grone et al., 1984). So a sparse matrix needs only small blocks.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gossip_jax.presolve.cuts.gram import Gram


class Cliques(NamedTuple):
    """The pairs of vertices that share a clique: first the matrix's own entries, and then the fill."""

    a: np.ndarray  # (pairs,)
    b: np.ndarray
    blocks: list[np.ndarray]  # for each order of clique: (cliques, order, order), the pair at each place


def cliques_of(gram: Gram, largest: int) -> Cliques | None:
    """Return None if a clique would have more than the `largest` number of vertices."""
    pairs = list(zip(gram.a.tolist(), gram.b.tolist(), strict=True))
    number = {pair: k for k, pair in enumerate(pairs)}
    by_order: dict[int, list] = {}
    for clique in _by_least_degree(pairs):
        if len(clique) > largest:
            return None
        block = [[number.setdefault((max(v, w), min(v, w)), len(number)) for w in clique] for v in clique]
        by_order.setdefault(len(clique), []).append(block)
    a, b = np.array(list(number)).T
    return Cliques(a, b, list(map(np.array, by_order.values())))


def _by_least_degree(edges: list[tuple[int, int]]) -> Iterator[list[int]]:
    """Eliminate the vertices, and yield each one's clique unless that is part of an earlier one."""
    neighbours: dict[int, set[int]] = {}
    for v, w in edges:
        neighbours.setdefault(v, {v}).add(w)
        neighbours.setdefault(w, {w}).add(v)
    queue = sorted((len(own), v) for v, own in neighbours.items())
    covered: set[frozenset[int]] = set()
    while queue:
        size, v = heapq.heappop(queue)
        if len(neighbours.get(v, ())) != size:  # its degree has changed since
            continue
        clique = frozenset(neighbours.pop(v))
        if clique not in covered:
            yield sorted(clique)
        covered.add(clique - {v})
        for w in clique - {v}:
            neighbours[w] = (neighbours[w] | clique) - {v}
            heapq.heappush(queue, (len(neighbours[w]), w))

"""Triangle inequalities for products of variables in [0, 1], and those of longer cycles (Padberg, 1989).

For binaries, `d = x + y - 2 x y` says whether x and y differ, and around a closed walk an even number of
neighbours do. So if an odd number of its edges count `1 - d`, and the others `d`, the sum is at least 1. It
is multilinear, so that also holds between the vertices. The coefficients are small whole numbers: exact.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT
from gossip_jax.presolve.cuts.rounds import is_small_enough, separated
from gossip_jax.presolve.editing import SparseRow, with_rows
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_TOLL = 1e-3  # on each edge, so that of equally violated cycles the shortest is found
_LONGEST = 0.97  # of a cycle with its tolls; one nearer to 1 is hardly violated
_SOURCES = 1000  # of shortest paths in a round, each of which takes a table over all vertices
_CUTS_PER_PRODUCT = 0.5  # in a round; more slow the LP down by more than they save in rounds


@dataclass(frozen=True)
class OddCycles(Step[Presolving]):
    name = "odd_cycles"

    fewest_products: int = 30  # branching settles fewer sooner
    rounds: int = 30
    least_gain: float = 1e-3  # of the root's bound, for which every LP should carry the cuts

    def applies(self, site: Presolving) -> bool:
        return is_small_enough(site.system)

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        products = np.array(system.structure.terms_of(PRODUCT), int).reshape(-1, 3)
        if len(products) < self.fewest_products:
            return
        lo, hi = system.hull
        products = products[((lo == 0) & (hi == 1))[products[:, :2]].all(axis=1)]
        if len(products) < max(self.fewest_products, len(np.unique(products[:, :2]))):  # hardly any cycles
            return
        graph = _Graph(products)
        cuts, gain = separated(system, site.backend, lambda _, x: graph.violated_cycles(x), self.rounds)
        if gain > self.least_gain:
            yield with_rows(system, cuts)


class _Graph:
    """Two copies of the graph of products. An edge that counts `1 - d` crosses from one to the other.

    A violated cycle is a short path between the two copies of a vertex (Barahona and Mahjoub, 1986).
    """

    def __init__(self, products: np.ndarray) -> None:
        """Take the products (count, 3), each as its factors' columns and then its own."""
        self._products = products
        self._result = {frozenset((x, y)): w for x, y, w in products.tolist()}
        self._columns, ends = np.unique(products[:, :2], return_inverse=True)
        self._ends = ends.reshape(-1, 2).T
        self._random = np.random.default_rng(0)

    def violated_cycles(self, point: np.ndarray) -> list[SparseRow]:
        """Return the most violated of the shortest cycles through each edge."""
        from scipy.sparse.csgraph import dijkstra  # which is slow to import

        n = len(self._columns)
        differ = np.clip(point[self._products] @ [1.0, 1.0, -2.0], 0.0, 1.0)
        first, second = self._ends
        # Each edge twice: into the other copy, and within the first. Its mirror image is the same edge.
        start = np.tile(first, 2)
        end = np.append(second + n, second)
        length = np.append(1 - differ, differ) + _TOLL
        both = np.append(start, start + n), np.append(end, (end + n) % (2 * n))
        graph = sparse.csr_array((np.tile(length, 2), both), (2 * n, 2 * n))
        sources = self._random.permutation(np.unique(first))[:_SOURCES]
        distance, before = dijkstra(graph, False, sources + n, return_predecessors=True, limit=_LONGEST)
        place = np.full(n, -1)
        place[sources] = np.arange(len(sources))
        around = np.where(place[start] >= 0, length + distance[place[start], end], np.inf)
        cuts: dict[tuple, SparseRow] = {}
        for k in np.argsort(around, kind="stable"):
            if around[k] > _LONGEST or len(cuts) >= _CUTS_PER_PRODUCT * len(differ):
                break
            walk = [start[k], end[k]]
            while walk[-1] != start[k] + n:
                walk.append(before[place[start[k]], walk[-1]])
            cut = self._inequality(walk)
            cuts[tuple(cut.entries.items())] = cut
        return list(cuts.values())

    def _inequality(self, walk: list[int]) -> SparseRow:
        n = len(self._columns)
        entries: Counter[int] = Counter()
        side = 1
        for u, v in pairwise(walk):
            x, y = self._columns[[u % n, v % n]].tolist()
            sign = 1
            if u // n != v // n:
                sign = -1
                side -= 1
            entries.update({x: sign, y: sign, self._result[frozenset((x, y))]: -2 * sign})
        return SparseRow({j: a / 2 for j, a in sorted(entries.items()) if a}, side / 2, np.inf)

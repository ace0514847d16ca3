"""The few variables whose removal splits a flat model into blocks."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse  # which loads csgraph, and with it scipy.linalg, only at first use
from scipy.sparse import block_array, csr_array

from gossip_jax.model import CONSTANT, atom_number
from gossip_jax.presolve.blocks.flat import Flat
from gossip_jax.runtime import paced

_LINKING_WEIGHT = 2  # a linking variable costs as much as this many in the largest block
_DENSEST = 50  # variables under the average atom, beyond which nests are too deep to list in linear time


def incidence(flat: Flat) -> csr_array | None:
    """Return what is under each row, then each term of the cost and of the links: (items, variables)."""
    under: list[set[int]] = []

    def variables(operands: Iterable[int]) -> set[int]:
        found = set()
        for op in operands:
            if op >= 0:
                found.add(op)
            elif op != CONSTANT:
                found |= under[atom_number(op)]
        return found

    room = _DENSEST * (len(flat.atoms) + flat.size)
    for atom in paced(flat.atoms):
        under.append(variables(op for form in atom.operands for op in form))
        room -= len(under[-1])
        if room < 0:
            return None
    items = [variables([*row.left, *row.right]) for row in paced(flat.relations)]
    items += [variables([op]) for op in paced(flat.objective)]
    items += [variables([op]) for link in flat.links for op in paced(link.left)]
    indices = np.array([x for item in paced(items) for x in sorted(item)], dtype=int)
    indptr = np.cumsum([0, *map(len, items)])
    return csr_array((np.ones(len(indices), np.int8), indices, indptr), shape=(len(items), flat.size))


def blocks(items: csr_array, linking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the block of each variable and of each item: -1 if it is linking or unused, or has only such."""
    local = np.flatnonzero(~linking & (np.bincount(items.indices, minlength=len(linking)) > 0))
    inner = items[:, local]
    of_variable = np.full(len(linking), -1)
    of_item = np.full(items.shape[0], -1)
    if len(local):
        bipartite = block_array([[None, inner.T], [inner, None]])
        _, labels = scipy.sparse.csgraph.connected_components(bipartite, directed=False)
        of_variable[local] = labels[: len(local)]
        of_item = np.where(np.diff(inner.indptr) > 0, labels[len(local) :], -1)
    return of_variable, of_item


class _UnionFind:
    """Items joined into blocks by the variables that have been put back, and each block's variables."""

    def __init__(self, items: csr_array) -> None:
        columns = items.tocsc()
        self._starts = columns.indptr.tolist()
        self._items = columns.indices.tolist()
        self._parent = list(range(items.shape[0]))
        self._size = [0] * items.shape[0]  # in variables
        self.largest = 0

    def _roots(self, x: int) -> set[int]:
        parent = self._parent
        roots = set()
        for item in self._items[self._starts[x] : self._starts[x + 1]]:
            while parent[item] != item:
                parent[item] = parent[parent[item]]
                item = parent[item]
            roots.add(item)
        return roots

    def touched(self, x: int) -> int:
        return sum(self._size[root] > 0 for root in self._roots(x))

    def put_back(self, x: int) -> None:
        if roots := self._roots(x):
            top = max(roots, key=self._size.__getitem__)
            self._size[top] = 1 + sum(self._size[root] for root in roots)
            for root in roots:
                self._parent[root] = top
            self.largest = max(self.largest, self._size[top])


def separator(items: csr_array, rank: np.ndarray, trim: bool) -> np.ndarray:
    """Mark the variables above the `rank` that leaves the fewest to link and the smallest blocks.

    With `trim`, those that turn out to touch one block only are given back to it.
    """
    order = np.argsort(rank, kind="stable")
    ends = np.append(np.diff(rank[order]) != 0, True)
    forest = _UnionFind(items)
    costs = np.full(len(order), np.inf)
    for k, x in enumerate(paced(order.tolist())):
        forest.put_back(x)
        if ends[k]:
            costs[k] = forest.largest + _LINKING_WEIGHT * (len(order) - 1 - k)
    local, others = np.split(order, [1 + int(np.argmin(costs))])
    linking = np.zeros(len(order), bool)
    linking[others] = True
    if trim and len(others):
        forest = _UnionFind(items)
        for x in paced(local.tolist()):
            forest.put_back(x)
        for x in paced(others.tolist()):
            if forest.touched(x) == 1:
                forest.put_back(x)
                linking[x] = False
    return linking

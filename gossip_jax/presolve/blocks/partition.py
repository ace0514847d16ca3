"""A flat model dealt out to a first stage and to families of blocks."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np
from scipy.sparse import csr_array

from gossip_jax.model import CONSTANT
from gossip_jax.presolve.blocks.colours import Colours
from gossip_jax.presolve.blocks.flat import Flat
from gossip_jax.presolve.blocks.linking import blocks
from gossip_jax.presolve.blocks.matching import Block, Reading, families
from gossip_jax.runtime import paced

# Distinct rows or costs of one shape, on the first stage alone, beyond which they are scenarios' own.
_MANY_LINEAR = 100
_MANY_NONLINEAR = 8
_FEW_STRAYS = 32  # blocks of one size that may join the first stage


def with_stray_integers(flat: Flat, items: csr_array, linking: np.ndarray) -> np.ndarray:
    """Also link the small, rare blocks of integers: first-stage decisions that no scenario uses directly."""
    block = blocks(items, linking)[0]
    local = block >= 0
    if not local.any():
        return linking
    size = np.bincount(block[local])
    peers = np.bincount(size)[size]
    typical = np.argmax(size * peers)
    whole = np.bincount(block[local], flat.integer[local]) == size
    rare = (peers % peers[typical] != 0) & (peers <= _FEW_STRAYS)
    stray = whole & rare & (2 * size <= size[typical])
    return linking | (local & stray[block])


class Partition:
    """`shared` holds the rows and costs of the `linking` variables alone, which every scenario repeats."""

    def __init__(self, flat: Flat, items: csr_array, linking: np.ndarray) -> None:
        self.flat = flat
        self.linking = np.flatnonzero(linking)
        self._place = {x: k for k, x in enumerate(self.linking.tolist())}
        self._block, of_item = blocks(items, linking)
        found: dict[int, Block] = defaultdict(Block)
        for x, b in enumerate(self._block.tolist()):
            if b >= 0:
                found[b].variables.append(x)
        of_row, of_cost, of_term = np.split(of_item, np.cumsum([len(flat.relations), len(flat.objective)]))
        for k, b in enumerate(of_row.tolist()):
            found[b].rows.append(k)
        for (op, weight), b in zip(flat.objective.items(), of_cost.tolist(), strict=True):
            found[b].cost[op] = weight
        terms = [(k, *term) for k, link in enumerate(flat.links) for term in link.left.items()]
        for (k, op, weight), b in zip(terms, of_term.tolist(), strict=True):
            found[b].links[k][op] = weight
        shared, bare = self._thinned(found.pop(-1, Block()))
        self.shared = Reading(flat, shared, self._place, None)
        self._blocks = [*found.values(), *bare]
        self.families = self._matched(None)
        sizes = {(len(family[0].variables), len(family[0].rows)) for family in self.families}
        if len(sizes) < len(self.families):  # blocks may list their variables or rows in different orders
            colours = Colours(flat)
            colours.tell_apart(self._block)
            self.families = min(self.families, self._matched(colours), key=len)

    def _matched(self, colours: Colours | None) -> list[list[Reading]]:
        return families([Reading(self.flat, block, self._place, colours) for block in paced(self._blocks)])

    def _thinned(self, shared: Block) -> tuple[Block, list[Block]]:
        """Drop repeated rows. Where each scenario left a row or cost of its own, make blocks of those."""
        distinct: dict[Hashable, int] = {}
        for k in paced(shared.rows):
            _, left, right, equality = self.flat.relations[k]
            distinct.setdefault((frozenset(left.items()), frozenset(right.items()), equality), k)
        parts = [Block(rows=[k]) for k in distinct.values()]
        parts += [Block(cost={op: weight}) for op, weight in shared.cost.items() if op < CONSTANT]
        for k, form in shared.links.items():
            parts += [Block(links={k: {op: weight}}) for op, weight in form.items() if op < CONSTANT]
        readings = [Reading(self.flat, part, self._place, None) for part in paced(parts)]
        shapes = [(reading.structure, reading.pattern()) for reading in paced(readings)]
        counts = Counter(shapes)
        bare = []
        kept = Block(cost={op: weight for op, weight in shared.cost.items() if op >= CONSTANT})
        for k, form in shared.links.items():
            kept.links[k] = {op: weight for op, weight in form.items() if op >= CONSTANT}
        for part, reading, shape in zip(parts, readings, shapes, strict=True):
            if counts[shape] > (_MANY_NONLINEAR if reading.atoms else _MANY_LINEAR):
                bare.append(part)
            else:
                kept.rows += part.rows
                kept.cost |= part.cost
                for k, form in part.links.items():
                    kept.links[k] |= form
        return kept, bare

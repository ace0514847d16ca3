"""The workspaces of a GPU's threads, interleaved so that a warp reads neighbouring addresses.

A warp's workspaces fill one tile. In it, item k of an array lies beside item k of the other threads' arrays,
and the words of the records are laid out in the same way.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.compiler import Ints, Workspace, kernel
from gossip_jax.compiler.arguments import packed
from gossip_jax.compiler.dialects import WARP, Dialect
from gossip_jax.compiler.layouts import ArrayLayout, measures, word_types

WORD = 8  # bytes


class Headers(NamedTuple):
    """The words of a workspace's records. For each of them the tables have one entry."""

    size: int  # of the tables
    place: Ints  # in words from the start of a tile, for the warp's first thread
    value: Ints
    item_size: Ints  # if the value is an offset into the tile, that of the items there; or else 0


@kernel
def write_headers(headers: Headers, memory: Ints, address: int, size: int, first: int, last: int) -> int:
    """Set up some threads' records, in `memory` that lies at `address` and has `size` words for each."""
    for thread in range(first, last):
        lane = thread & (WARP - 1)
        tile = (thread - lane) * size
        for k in range(headers.size):
            value = headers.value[k]
            if headers.item_size[k]:
                value += address + WORD * tile + lane * headers.item_size[k]
            memory[tile + headers.place[k] + lane] = value
    return 0


class Tile:
    """The layout of one kind of workspace."""

    def __init__(self, workspace: Workspace, dialect: Dialect, shared: Callable[[Any, Any], list]) -> None:
        """Lay a workspace out. `shared(kind, value)` gives the words of a field that is common to all."""
        self.size = 0  # words for each thread
        self._dialect = dialect
        self._entries: list[tuple[int, Any, int]] = []
        self._add_record(workspace, shared)
        places, values, item_sizes = zip(*self._entries, strict=True)
        self.headers = Headers(len(places), packed(places), packed(values), packed(item_sizes))

    def addresses(self, start: int, threads: int) -> np.ndarray:
        """Return the address of each thread's workspace, for tiles from `start` on."""
        warp, lane = np.divmod(np.arange(threads), WARP)
        return start + WORD * (warp * WARP * self.size + lane)

    def _reserve(self, size: int) -> int:
        """Make room for so many bytes of each thread, and return its offset into the tile."""
        start = self.size
        self.size += math.ceil(size / WORD)
        return start * WARP * WORD

    def _add_record(self, record: Workspace, shared: Callable[[Any, Any], list[Any]]) -> int:
        fields = record.fields()
        offset = self._reserve(WORD * sum(len(word_types(kind, self._dialect)) for kind, _ in fields))
        words: list[tuple[Any, int]] = []
        for kind, thing in fields:
            if isinstance(thing, Workspace):
                words.append((self._add_record(thing, shared), WORD))
            elif isinstance(kind, ArrayLayout) and not kind.volatile:
                words.append((self._reserve(thing.nbytes), kind.item_size))
                others = measures(thing.shape, WARP * thing.shape[-1], WARP, self._dialect)
                words += [(word, 0) for word in others]
            else:
                words += [(word, 0) for word in shared(kind, thing)]
        self._entries += [(offset // WORD + WARP * k, *word) for k, word in enumerate(words)]
        return offset

"""Choosing the first stage of a flat model, and judging whether to decompose it."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from gossip_jax.presolve.blocks.colours import Colours
from gossip_jax.presolve.blocks.flat import Flat
from gossip_jax.presolve.blocks.linking import blocks, separator
from gossip_jax.presolve.blocks.partition import Partition, with_stray_integers

_FEWEST_BLOCKS = 3  # in all, and for each family on average, since every family is compiled apart
_FEW_FAMILIES = 20  # are worth compiling apart if the user has named the first stage
_MOST_CONTINUOUS = 10  # linking variables to branch on, unless copies show that they are meant as a stage
_FEWEST_LOCAL = 50  # variables in the blocks, below which one tree beats branching on continuous links


def as_hinted(flat: Flat, items: csr_array, linking: np.ndarray) -> Partition | None:
    """Split at the user's first stage, if that leaves more than one block, and not a host of unlike ones."""
    if blocks(items, linking)[0].max(initial=0) == 0:
        return None
    partition = Partition(flat, items, linking)
    return partition if len(partition.families) <= _FEW_FAMILIES or _repeats(partition, True) else None


def likeliest(flat: Flat, items: csr_array, wanted: bool) -> Partition | None:
    """Return the first partition that is likely to pay. `wanted` says that the user asked for one."""
    tried = set()
    used = np.bincount(items.indices, minlength=flat.size) > 0
    for linking, copied in _candidates(flat, items):
        linking = with_stray_integers(flat, items, linking & used)
        if linking.tobytes() in tried or not _splits(flat, items, linking, copied or wanted):
            continue
        tried.add(linking.tobytes())
        partition = Partition(flat, items, linking)
        if _repeats(partition, wanted):
            return partition
    return None


def _candidates(flat: Flat, items: csr_array) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield first stages: what has many copies, what is in many rows, and what is like nothing else."""
    if flat.copies.max() >= _FEWEST_BLOCKS:
        linking = separator(items, flat.copies, trim=False)
        yield linking, bool(linking.any())
    yield separator(items, np.bincount(items.indices, minlength=flat.size), trim=True), False
    yield separator(items, -Colours(flat).multiplicity(), trim=True), False


def _splits(flat: Flat, items: csr_array, linking: np.ndarray, meant: bool) -> bool:
    block = blocks(items, linking)[0]
    sizes = np.bincount(block[block >= 0], minlength=1)
    continuous = np.count_nonzero(linking & ~flat.integer & (flat.lo < flat.hi))
    few = continuous <= _MOST_CONTINUOUS and _FEWEST_BLOCKS * linking.sum() <= sizes.sum()
    pays = meant or (few and (not continuous or sizes.sum() >= _FEWEST_LOCAL))
    return bool(pays and 0 < _FEWEST_BLOCKS * sizes.max() <= sizes.sum())


def _repeats(partition: Partition, wanted: bool) -> bool:
    """Say whether few families hold many blocks. HiGHS does better with the whole of a linear model."""
    families = partition.families
    nonlinear = sum(len(f) for f in families if any(kind.name != "sum" for kind, *_ in f[0].atoms))
    few = _FEWEST_BLOCKS * len(families) <= sum(map(len, families))
    is_curved = partition.flat.links and any(kind.name != "sum" for kind, *_ in partition.shared.atoms)
    return few and bool(wanted or is_curved or nonlinear >= _FEWEST_BLOCKS)

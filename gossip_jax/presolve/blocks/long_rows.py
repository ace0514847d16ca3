"""The few long rows of a flat model that may run across its blocks, as a limit on an expectation does."""

import copy

import numpy as np
from scipy.sparse import csr_array

from gossip_jax.model import CONSTANT
from gossip_jax.presolve.blocks.flat import Flat, Form, added
from gossip_jax.presolve.blocks.partition import Partition

_MOST_ROWS = 8  # each needs a price, and widens the duality gap
_FEWEST_BLOCKS = 16  # that each runs across; with fewer, the duality gap is wide
_LONGER = 2  # times the variables of any other row
_MOST_BLOCKS = 0.5  # share of the blocks that each runs across, at least


def without_long_rows(flat: Flat, items: csr_array) -> Flat | None:
    """Return the model with its longest rows as links, if they stand out."""
    lengths = np.diff(items.indptr[: len(flat.relations) + 1])
    order = np.argsort(-lengths, kind="stable")
    longest = lengths[order[: _MOST_ROWS + 1]]
    stand_out = (longest[:-1] >= _LONGER * longest[1:]) & (longest[:-1] >= _FEWEST_BLOCKS)
    if not stand_out.any():
        return None
    chosen = sorted(order[: 1 + np.flatnonzero(stand_out)[-1]].tolist())
    linked = copy.copy(flat)
    linked.relations = [row for k, row in enumerate(flat.relations) if k not in chosen]
    rows = [flat.relations[k] for k in chosen]
    linked.links = [row._replace(left=_spelt_out(flat, row.excess()), right={}) for row in rows]
    return linked


def _spelt_out(flat: Flat, form: Form) -> Form:
    """Return the form with the terms of each long sum that it only refers to."""
    total: Form = {}
    for op, weight in form.items():
        is_sum = op < CONSTANT and flat.atom(op).kind.name == "sum"
        added(total, flat.atom(op).operands[0] if is_sum else {op: 1.0}, weight)
    return total


def are_across_scenarios(partition: Partition) -> bool:
    """Say whether each link has a term in most of many blocks."""
    readings = [reading for family in partition.families for reading in family]
    counts = (sum(k in reading.links for reading in readings) for k in range(len(partition.flat.links)))
    return min(counts) >= max(_FEWEST_BLOCKS, _MOST_BLOCKS * len(readings))

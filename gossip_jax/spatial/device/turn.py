"""One turn on the devices: some nodes go there with their trees' data, and their leaves come back."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from gossip_jax.bounding.lanes import joined
from gossip_jax.bounding.structure import Rows
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.branching.history import Lessons
from gossip_jax.spatial.device.kernel import Searching
from gossip_jax.spatial.device.pace import Errand, Pace
from gossip_jax.spatial.device.tables import STEPS, Table, Terms, Trees, blank
from gossip_jax.spatial.nodes import Bounded, Standing
from gossip_jax.spatial.tree_batch import TreeBatch

_CALL = 0.25  # seconds between looks at the limits. The steps are the same however they are split into calls.


class _Grown(NamedTuple):
    slots: np.ndarray  # of the store: the nodes that were expanded
    leaves: Bounded
    doubtful: np.ndarray  # (leaves,)
    made: Lessons


def expand(pace: Pace, batch: TreeBatch, slots: np.ndarray, standing: Standing, errand: Errand) -> int:
    """As `TreeBatch.expand`, which stands in until the kernel is compiled."""
    tools, budget, device = batch.tools, batch.tools.kernels.budget, batch.tools.kernels.device
    assert device is not None
    width = device.width
    kernels = device.compiled(Searching(tools.brancher, width), 2 * len(slots))
    if not kernels:
        return batch.expand(slots, standing.ceiling, errand.patience)
    slots = slots[np.argsort(batch.store.slots.tree[slots], kind="stable")]
    parts, start = np.split(slots, range(width, len(slots), width)), budget.seconds

    def grow(part: np.ndarray) -> _Grown:
        share = len(part) / len(slots)
        own = errand._replace(short=errand.short * share, nodes=errand.nodes * len(part) // len(slots))
        return _grown(pace, batch, kernels[budget.device], part, standing, own, width, alone=len(parts) == 1)

    if not (grown := device.each(grow, parts)):
        return batch.expand(slots, standing.ceiling, errand.patience)
    found = joined(grown)
    made = len(found.made.tree)
    budget.counts["linear programs"] += made
    tools.schedule.count(pace, made > 2 * len(slots), budget.seconds - start)
    if len(again := np.flatnonzero(found.doubtful)):
        found.leaves.put(again, batch.by_lps(found.leaves.nodes.take(again), standing.ceiling))
    batch.replace(found.slots, found.leaves, found.made, standing.ceiling, errand.patience)
    return made


def _grown(
    pace: Pace,
    batch: TreeBatch,
    kernel: Callable,
    slots: np.ndarray,
    standing: Standing,
    errand: Errand,
    width: int,
    alone: bool,
) -> _Grown:
    """At most one node for each lane, on the calling thread's device."""
    system, nodes = batch.system, batch.store.slots.take(slots)
    members, tree = np.unique(nodes.tree, return_inverse=True)
    standing = Standing(*(table[members] for table in standing))
    rows = system.rows(
        members, standing.ceiling, None if batch.multipliers is None else batch.multipliers[members]
    )
    allowance = np.maximum(pace.growth * standing.spent, pace.fills * width // len(members))
    own = Trees(
        Rows(*(table.T for table in rows)),
        system.cost(rows).T,
        system.offset[members],
        batch.accounts.root_widths(members),
        standing,
        np.where(standing.spent == 0, 1, allowance),  # a root's box and point come first
    )
    trees, table = blank(system.structure, width)
    given = jax.tree.leaves((own, nodes._replace(tree=tree), np.ones(len(slots), bool)))
    for room, values in zip(jax.tree.leaves((trees, table.slots.nodes, table.open)), given, strict=True):
        room[: len(values)] = values

    lower = standing.ceiling.copy()
    np.minimum.at(lower, tree, nodes.bound)
    target = total if math.isfinite(total := standing.weight @ lower + errand.short) else np.inf
    fewest = 1 if alone else int(pace.fewest_lanes * width)
    terms = Terms(*np.array([errand.slack, target]), *np.array([min(errand.nodes, STEPS * width), fewest]))
    table = _run(kernel, batch.tools.kernels.budget, batch.tools.brancher.history.rates, trees, terms, table)

    kept, made = np.flatnonzero(table.open & table.fresh), np.flatnonzero(table.log.tree >= 0)
    leaves, log = table.slots.take(kept), Lessons(*(t.take(made) for t in table.log))
    return _Grown(
        slots[table.fresh[: len(slots)]],
        leaves._replace(nodes=leaves.nodes._replace(tree=members[leaves.nodes.tree])),
        table.doubtful[kept],
        log._replace(tree=members[log.tree]),
    )


def _run(
    kernel: Callable, budget: Budget, rates: np.ndarray, trees: Trees, terms: Terms, table: Table
) -> Table:
    """Between calls, only whether to go on comes back to the host."""
    with budget.kernel_clock:
        fixed, steps = jax.device_put((rates, trees, terms), budget.device), 1
        while True:
            start = time.perf_counter()
            table, more = kernel(*fixed, table, np.int64(steps))
            if not more or budget.expired():
                break
            steps = int(np.clip(steps * _CALL / (time.perf_counter() - start), 1, STEPS))
        table = jax.device_get(table)
    budget.kernel_clock.count(int(table.made.sum()), int(table.steps) * len(table.made))
    return table

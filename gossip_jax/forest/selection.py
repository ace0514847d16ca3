"""Which of a batch's open nodes are closed, and which are worth expanding, in one round of a forest."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Floats, Ints, kernel, portable, xp
from gossip_jax.forest.store import Slots
from gossip_jax.forest.tree_batch import TreeBatch

_LARGEST_GAP = 1e100  # as an urgency, so that even an infinite gap comes after a tree without a point
_POINTLESS = 1e200  # the urgency of such a tree's root
_TIE_BREAK = 0.1  # the most that a node's urgency gains by lying below its tree's known bound
_LOW_FIRST = 1e3  # how much a relative rise above such a tree's bound puts a node back


class Standing(NamedTuple):
    """How some trees stand. All are (trees,)."""

    weight: Floats
    lower: Floats
    upper: Floats
    ceiling: Floats  # nothing above it is kept
    spent: Ints  # nodes


@kernel
def _write_ceilings(standing: Standing, aim: Floats, count: int, missing: float, allowed: float) -> None:
    for tree in range(count):
        ceiling = standing.upper[tree] - allowed
        if standing.weight[tree] > 0:
            ceiling = min(ceiling, standing.lower[tree] + missing / standing.weight[tree])
        standing.ceiling[tree] = min(xp.where(ceiling > -np.inf, ceiling, np.inf), aim[tree])


def standing_of(
    batch: TreeBatch, weight: np.ndarray, lower: np.ndarray, missing: float, allowed: float
) -> Standing:
    """Set each tree's ceiling: near its best point, or where it makes up what the total is `missing`."""
    standing = Standing(weight, lower, batch.incumbents.value, np.empty(len(lower)), batch.spent)
    portable.run(_write_ceilings, len(lower), standing, batch.aim, len(lower), missing, allowed)
    return standing


@kernel
def _prune(slots: Slots, standing: Standing, floor: Floats) -> None:
    for slot in range(slots.top):
        if slots.used[slot]:
            tree = slots.tree[slot]
            bound = max(slots.bound[slot], standing.lower[tree])
            done = ((standing.weight[tree] == 0) & (standing.upper[tree] < np.inf)) | (floor[tree] == -np.inf)
            if done | (bound >= standing.ceiling[tree]):
                floor[tree] = xp.minimum(bound, floor[tree])
                slots.used[slot] = False


def prune(batch: TreeBatch, standing: Standing) -> None:
    """Close the nodes at their ceilings, and those of the trees whose bounds cannot matter or cannot rise."""
    slots = batch.store.view
    portable.run(_prune, slots.top, slots, standing, batch.floor)


@kernel
def _urgency(standing: Standing, tree: int, bound: float) -> float:
    """Return a node's weighted gap. A tree without a point comes first, with its lowest nodes ahead."""
    lower, upper = standing.lower[tree], standing.upper[tree]
    rise = (max(bound, lower) - lower) / (abs(lower) + 1e-9)
    rise = xp.where(rise < np.inf, rise, xp.where(rise > 0, 1e9, 0.0))
    pointless = _POINTLESS / (1 + standing.spent[tree]) / (1 + _LOW_FIRST * rise)
    below = xp.where(bound < lower, 1 - (upper - lower) / (upper - bound), 0.0)
    gap = standing.weight[tree] * (upper - max(bound, lower)) * (1 + _TIE_BREAK * below)
    return xp.where(upper < np.inf, xp.where(gap < _LARGEST_GAP, gap, _LARGEST_GAP), pointless)


@kernel
def _list(slots: Slots, standing: Standing, slack: float, chosen: Ints, priority: Floats) -> int:
    count = 0
    for slot in range(slots.top):
        if slots.used[slot]:
            tree = slots.tree[slot]
            if not max(slots.bound[slot], standing.lower[tree]) >= standing.upper[tree] - slack:
                chosen[count] = slot
                priority[count] = _urgency(standing, tree, slots.bound[slot])
                count += 1
    return count


def candidates(batch: TreeBatch, standing: Standing, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the open slots that are not within `slack` of a point, and their urgency."""
    slots = batch.store.view
    chosen = np.empty(slots.top, np.int64)
    priority = np.empty(slots.top)
    count = portable.run(_list, 4 * slots.top, slots, standing, slack, chosen, priority)
    return chosen[:count], priority[:count]


def most_urgent(priority: np.ndarray, count: int) -> np.ndarray:
    """Mark the `count` highest priorities. Among equals the first are taken, which are neighbours."""
    if count >= len(priority) or not count:
        return np.full(len(priority), count > 0)
    least = np.partition(priority, len(priority) - count)[len(priority) - count]
    chosen = priority > least
    chosen[(priority == least).nonzero()[0][: count - np.count_nonzero(chosen)]] = True
    return chosen

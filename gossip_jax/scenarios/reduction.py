"""A few weighted scenarios that stand for many."""

from typing import Any

import numpy as np

from gossip_jax.model.validation import checked_count
from gossip_jax.scenarios.sets import Scenarios, from_table, generator_of

_ROUNDS = 30  # of Lloyd's method, after which the clusters hardly move
_PER_CLUSTER = 100  # scenarios that show well enough where it lies
_FEWEST_CLUSTERED = 20_000  # fewer are so quick that they are not sampled


def reduce(scenarios: Scenarios | Any, count: int, seed: int | str = 0) -> Scenarios:
    """Keep at most `count` scenarios, and give each the probability of all that are nearest to it.

    `scenarios` is a set, or a table of equally likely rows. Distances are in standard deviations of each
    quantity. Those kept lie nearest to the centres of k-means, so that extreme scenarios are usually lost.
    """
    from scipy.spatial import KDTree

    if isinstance(scenarios, Scenarios):
        values, probabilities = from_table(scenarios.values, weights=scenarios.probabilities)
    else:
        values, probabilities = from_table(scenarios)
    checked_count("count", count)
    generator = generator_of(seed)
    if count >= len(values):
        return Scenarios(values, probabilities)
    points = values.reshape(len(values), -1)
    points = points - probabilities @ points
    spread = np.sqrt(probabilities @ points**2)
    points = points / np.where(spread > 0, spread, 1.0)
    clustered, weights = points, probabilities
    if len(points) > (most := max(_FEWEST_CLUSTERED, _PER_CLUSTER * count)):
        clustered = points[generator.choice(len(points), most, p=probabilities)]
        weights = np.full(most, 1 / most)
    centres = _k_means(clustered, weights, _spread_out(clustered, weights, count, generator))
    kept = np.unique(KDTree(points, balanced_tree=False).query(centres)[1])
    shares = np.bincount(KDTree(points[kept]).query(points)[1], probabilities, len(kept))
    return Scenarios(values[kept[shares > 0]], shares[shares > 0] / shares.sum())


def _spread_out(points: np.ndarray, weights: np.ndarray, count: int, generator: Any) -> np.ndarray:
    """Choose first centres by k-means++ (Arthur and Vassilvitskii, 2007), while any point is not one."""
    chosen = [generator.choice(len(points), p=weights)]
    distance = np.full(len(points), np.inf)
    while len(chosen) < count:
        offsets = points - points[chosen[-1]]
        distance = np.minimum(distance, np.einsum("ij,ij->i", offsets, offsets))
        odds = np.cumsum(weights * distance)
        if not odds[-1] > 0:
            break
        chosen.append(np.searchsorted(odds, generator.random() * odds[-1], side="right"))
    return points[chosen]


def _k_means(points: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    from scipy.cluster.vq import vq

    for _ in range(_ROUNDS):
        nearest = vq(points, centres, check_finite=False)[0]
        mass = np.bincount(nearest, weights, len(centres))
        sums = np.column_stack([np.bincount(nearest, weights * column, len(centres)) for column in points.T])
        moved = sums[mass > 0] / mass[mass > 0, None]
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres

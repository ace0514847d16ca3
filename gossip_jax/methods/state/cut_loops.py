"""Passes over a round of cuts, which has one for each scenario."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, Ints, kernel, xp
from gossip_jax.operations import EPS


class Round(NamedTuple):
    constant: Floats
    slope: FloatRows
    scenarios: int
    first: int


@kernel
def keep_higher(
    cuts: Round, point: Floats, chosen: Ints, height: Floats, best: Round, first: int, last: int
) -> None:
    """Take the cut of each `chosen` scenario if it is above `height` at `point`."""
    for i in range(first, last):
        k = chosen[i]
        value = cuts.constant[k]
        slope = cuts.slope[k]
        for j in range(cuts.first):
            value += slope[j] * point[j]
        if value > height[k]:
            height[k] = value
            best.constant[k] = cuts.constant[k]
            best.slope[k][: cuts.first] = slope[: cuts.first]


@kernel
def write_below(cuts: Round, point: Floats, lower: Floats) -> None:
    for k in range(cuts.scenarios):
        value = cuts.constant[k]
        size = abs(value)
        slope = cuts.slope[k]
        for j in range(cuts.first):
            value += slope[j] * point[j]
            size += abs(slope[j] * point[j])
        lower[k] = max(-np.inf, value - (cuts.first + 4) * EPS * size)  # which is never NaN


@kernel
def add_up(cuts: Round, weight: Floats, owner: Ints, reach: Floats, error: float, sums: Round) -> None:
    """Sum the cuts by owner, each lowered by the relative `error` for first stages up to `reach` in size."""
    for k in range(cuts.scenarios):
        if weight[k] > 0:
            slope = cuts.slope[k]
            total = sums.slope[owner[k]]
            size = xp.where(abs(cuts.constant[k]) < np.inf, abs(cuts.constant[k]), 0.0)
            for j in range(cuts.first):
                total[j] += weight[k] * slope[j]
                size += abs(slope[j]) * reach[j]
            sums.constant[owner[k]] += weight[k] * (cuts.constant[k] - error * size)

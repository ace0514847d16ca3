"""Small tools for turning the cases' tables into arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gossip_jax.scenarios import Normal, Uniform, sample


def columns(rows: Iterable[Sequence[Any]]) -> list[np.ndarray]:
    """Return the columns of a table as arrays."""
    return [np.array(column) for column in zip(*rows, strict=True)]


def incidence(groups: Any, members: np.ndarray) -> np.ndarray:
    """Return the 0-1 matrix that sums items by group: entry (g, i) is 1 where members[i] is groups[g]."""
    return np.equal.outer(groups, members).astype(float)


def noise(count: int, scenarios: int, seed: int) -> np.ndarray:
    """Draw (scenarios, count) standard normals, cut at three deviations. A lone scenario is nominal."""
    if scenarios == 1:
        return np.zeros((1, count))
    return sample([Normal(truncate=3)] * count, scenarios, seed).values


def jitter(count: int, share: float, scenarios: int, family: str, seed: int) -> np.ndarray:
    """Draw (scenarios, count) factors within `share` of 1 to move a published grid. Seed 0 gives ones."""
    if seed == 0:
        return np.ones((scenarios, count))
    return sample([Uniform(1 - share, 1 + share)] * count, scenarios, f"{family}/{seed}").values


def grid_sides(scenarios: int, axes: int) -> list[int]:
    """Split `scenarios` into similar factors, largest first: on three axes, 12 is 3 x 2 x 2."""
    sides = [1] * axes
    for prime in reversed(_prime_factors(scenarios)):
        sides = sorted([sides[0] * prime, *sides[1:]])
    return sides[::-1]


def _prime_factors(number: int) -> list[int]:
    if number == 1:
        return []
    least = next(d for d in range(2, number + 1) if number % d == 0)
    return [least, *_prime_factors(number // least)]

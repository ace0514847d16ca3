"""Scenario sets for independent random quantities, by sampling or on a product grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from random import Random
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gossip_jax.errors import OptionError

__all__ = ["Normal", "Scenarios", "Uniform", "grid", "sample"]

_GRID_REACH = 3.0  # standard deviations that a grid covers on either side of the mean
_standard_cdf = np.vectorize(NormalDist().cdf, otypes=[float])
_standard_quantile = np.vectorize(NormalDist().inv_cdf, otypes=[float])


class Scenarios(NamedTuple):
    """A scenario set: `values` is for `Model.parameter`, and `probabilities` for `Model.probabilities`."""

    values: np.ndarray  # (scenarios, distributions)
    probabilities: np.ndarray  # (scenarios,)


@dataclass(frozen=True)
class Normal:
    """A normal distribution, conditioned on lying within `truncate` standard deviations of the mean."""

    mean: float = 0.0
    std: float = 1.0
    truncate: float = math.inf

    def __post_init__(self) -> None:
        if not (_finite(self.mean, self.std) and self.std >= 0):
            raise OptionError(f"{self} needs a finite mean and a finite std of at least 0")
        if not (isinstance(self.truncate, Real) and self.truncate > 0):
            raise OptionError(f"{self} needs a positive truncate")

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        tail = NormalDist().cdf(-self.truncate)
        u = np.maximum(tail + (1 - 2 * tail) * u, np.finfo(float).tiny)
        return self.mean + self.std * _standard_quantile(u)

    def _cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        reach = min(self.truncate, _GRID_REACH)
        edges = -reach + 2 * reach * np.arange(count + 1) / count
        midpoints = (edges[:-1] + edges[1:]) / 2
        mass = np.diff(_standard_cdf([-self.truncate, *edges[1:-1], self.truncate]))
        return self.mean + self.std * midpoints, mass / mass.sum()


@dataclass(frozen=True)
class Uniform:
    """A uniform distribution between `low` and `high`."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        if not (_finite(self.low, self.high) and self.low <= self.high):
            raise OptionError(f"{self} needs finite ends with low <= high")

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * u

    def _cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return self._quantile((np.arange(count) + 0.5) / count), np.full(count, 1 / count)


Distribution = Normal | Uniform


def sample(
    distributions: Distribution | Sequence[Distribution], scenarios: int, seed: int | str = 0
) -> Scenarios:
    """Draw equally likely scenarios, with one column of values for each distribution.

    A scenario depends only on the seed and its own number, so a larger sample extends a smaller one.
    A single distribution outside a list gives values of shape (scenarios,).
    """
    columns = _as_list(distributions)
    check_count("scenarios", scenarios)
    if not isinstance(seed, Integral | str):
        raise OptionError(f"seed must be an integer or a string, not {seed!r}")
    values = np.empty((scenarios, len(columns)))
    for h in range(scenarios):
        values[h] = stream(f"{seed}/{h}", len(columns))
    for k, distribution in enumerate(columns):
        values[:, k] = distribution._quantile(values[:, k])
    return _shaped_like(distributions, Scenarios(values, np.full(scenarios, 1 / scenarios)))


def grid(distributions: Distribution | Sequence[Distribution], points: int | Sequence[int]) -> Scenarios:
    """Form every combination of `points` values per distribution, the first varying fastest.

    Each range is cut into equal cells, represented by their midpoints and weighted by their probability.
    A normal's range is three standard deviations either way, and its end cells take the tails.
    A single distribution outside a list gives values of shape (points,).
    """
    columns = _as_list(distributions)
    counts = list(points) if isinstance(points, Sequence | np.ndarray) else [points] * len(columns)
    if len(counts) != len(columns):
        raise OptionError(f"points has {len(counts)} entries for {len(columns)} distributions")
    for count in counts:
        check_count("points", count)
    axes = [distribution._cells(count) for distribution, count in zip(columns, counts, strict=True)]
    return _shaped_like(distributions, combinations(axes))


def combinations(axes: Sequence[tuple[np.ndarray, np.ndarray]]) -> Scenarios:
    """Return the product of independent (values, probabilities) pairs, the first varying fastest."""

    def spread(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack([a.ravel(order="F") for a in np.meshgrid(*arrays, indexing="ij")])

    values, probabilities = zip(*axes, strict=True)
    return Scenarios(spread(values), spread(probabilities).prod(axis=1))


def stream(key: str, count: int) -> np.ndarray:
    """Draw uniform numbers on [0, 1). Python keeps this sequence across versions; NumPy does not."""
    return np.fromiter(iter(Random(key).random, None), float, count)


def check_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"{name} must be an integer of at least 1, not {value!r}")


def _finite(*numbers: object) -> bool:
    return all(isinstance(x, Real) and math.isfinite(x) for x in numbers)


def _as_list(distributions: Distribution | Sequence[Distribution]) -> list[Distribution]:
    columns = list(distributions) if isinstance(distributions, Sequence) else [distributions]
    if not columns or not all(isinstance(column, Distribution) for column in columns):
        raise OptionError(f"expected a Normal, a Uniform or a list of them, not {distributions!r}")
    return columns


def _shaped_like(distributions: object, table: Scenarios) -> Scenarios:
    return table if isinstance(distributions, Sequence) else table._replace(values=table.values[:, 0])

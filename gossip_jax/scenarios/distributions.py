"""Distributions, ours and SciPy's, as maps from uniform numbers to values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import OptionError

_GRID_REACH = 3.0  # standard deviations that a grid covers on either side of the mean
_standard_cdf = np.vectorize(NormalDist().cdf, otypes=[float])
_standard_quantile = np.vectorize(NormalDist().inv_cdf, otypes=[float])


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


def _finite(*numbers: object) -> bool:
    return all(isinstance(x, Real) and math.isfinite(x) for x in numbers)


class Law(NamedTuple):
    """A distribution as a function from uniform numbers (scenarios, uniforms) to (scenarios, values)."""

    uniforms: int
    transform: Callable[[np.ndarray], np.ndarray]
    is_joint: bool = False
    is_inverse: bool = True  # if not, the uniform numbers only seed SciPy's own sampler


def _quantile_of(distribution: Any) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return the inverse distribution function, by its name here or in either interface of SciPy's."""
    if isinstance(distribution, type):
        raise OptionError(
            f"{distribution.__name__} is a family of distributions: call it with its parameters"
        )
    found = (getattr(distribution, name, None) for name in ("_quantile", "ppf", "icdf"))
    quantile = next(filter(None, found), None)
    if quantile is None:
        return None
    try:
        median = quantile(np.array(0.5))
    except TypeError:
        raise OptionError(f"{describe(distribution)} lacks its parameters: call it with them") from None
    if np.ndim(median):
        raise OptionError(f"{describe(distribution)} has arrays as parameters: list one for each quantity")
    if np.isnan(median):
        raise OptionError(f"{describe(distribution)} has parameters that are out of range")
    return quantile


def describe(distribution: Any) -> str:
    name = getattr(getattr(distribution, "dist", distribution), "name", type(distribution).__name__)
    return f"the distribution {name.removesuffix('_frozen')}"


def law_of(distribution: Any) -> Law:
    if quantile := _quantile_of(distribution):
        return Law(1, lambda u: quantile(u[:, 0])[:, None])
    if not hasattr(distribution, "rvs"):
        raise OptionError(
            f"expected a Normal, a Uniform, a SciPy distribution or a list of them, not {distribution!r}"
        )
    return _joint_law(distribution)


def _joint_law(joint: Any) -> Law:
    from scipy import stats

    def correlated(u: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return stats.norm.ppf(u) @ square_root(covariance)

    def student(u: np.ndarray) -> np.ndarray:
        scale = np.sqrt(stats.chi2.ppf(u[:, -1:], joint.df) / joint.df)
        return joint.loc + correlated(u[:, :-1], joint.shape) / scale

    def dirichlet(u: np.ndarray) -> np.ndarray:
        parts = stats.gamma.ppf(u, joint.alpha)
        return parts / parts.sum(axis=1, keepdims=True)

    def drawn(u: np.ndarray) -> np.ndarray:
        generator = np.random.default_rng(u[0].view(np.uint64))
        return np.reshape(joint.rvs(size=len(u), random_state=generator), (len(u), -1))

    if isinstance(joint, type(stats.multivariate_normal())):
        return Law(joint.dim, lambda u: joint.mean + correlated(u, joint.cov), is_joint=True)
    if isinstance(joint, type(stats.multivariate_t())):
        return Law(joint.dim + 1, student, is_joint=True)
    if isinstance(joint, type(stats.dirichlet([1, 1]))):
        return Law(len(joint.alpha), dirichlet, is_joint=True)
    if callable(joint):
        raise OptionError(f"{describe(joint)} lacks its parameters: call it with them")
    return Law(1, drawn, is_joint=True, is_inverse=False)


def square_root(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric root of a covariance, which unlike Cholesky's factor exists for a singular one."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def cells_of(distribution: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that stand for a distribution on a grid, and their probabilities."""
    if isinstance(distribution, Normal):
        return distribution._cells(count)
    law = law_of(distribution)
    if law.is_joint:
        raise OptionError(
            f"a grid needs independent quantities: sample {describe(distribution)}, and reduce that"
        )
    middles = (np.arange(count) + 0.5) / count
    return law.transform(middles[:, None])[:, 0], np.full(count, 1 / count)

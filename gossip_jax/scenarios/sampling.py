"""Scenario sets from distributions, by sampling or on a product grid."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model.validation import as_reals, checked_count
from gossip_jax.scenarios.distributions import Law, cells_of, describe, law_of, square_root
from gossip_jax.scenarios.sets import Scenarios, checked_seed, generator_of, stream

Sampler = Literal["random", "sobol", "lhs"]

_EDGE = 2.0**-53  # the least distance of a uniform number from 0 and 1, where quantiles may be infinite
_TYPED = 1e-8  # by which a correlation matrix may miss symmetry, a unit diagonal or semidefiniteness


def sample(
    distributions: Any,
    scenarios: int,
    seed: int | str = 0,
    *,
    method: Sampler = "random",
    correlation: Any = None,
) -> Scenarios:
    """Draw equally likely scenarios, with one column of values for each quantity.

    A distribution is a `Normal`, a `Uniform` or one of `scipy.stats`, multivariate ones included. A single
    quantity outside a list gives values of shape (scenarios,). `method` is "random", "sobol" (scrambled) or
    "lhs" (a Latin hypercube). With the first two, a larger sample extends a smaller one of the same seed.
    `correlation` is the matrix of a Gaussian copula that joins the distributions, or one number for all.
    """
    listed = _as_list(distributions)
    laws = list(map(law_of, listed))
    scenarios = checked_count("scenarios", scenarios)
    if method not in get_args(Sampler):
        raise OptionError(
            f"method is {method!r}; it must be one of {', '.join(map(repr, get_args(Sampler)))}"
        )
    for distribution, law in zip(listed, laws, strict=True):
        if method != "random" and not law.is_inverse:
            raise OptionError(f"{describe(distribution)} can only be sampled with method='random'")
    ends = np.cumsum([law.uniforms for law in laws])
    uniforms = _uniforms(method, scenarios, int(ends[-1]), seed)
    if correlation is not None:
        uniforms = _joined(uniforms, _checked_correlation(correlation, laws), stratified=method == "lhs")
    values = np.hstack(
        [law.transform(u) for law, u in zip(laws, np.hsplit(uniforms, ends[:-1]), strict=True)]
    )
    found = Scenarios(values.astype(float, copy=False), np.full(scenarios, 1 / scenarios))
    return found if laws[0].is_joint else _shaped_like(distributions, found)


def _uniforms(method: Sampler, scenarios: int, count: int, seed: int | str) -> np.ndarray:
    """Return (scenarios, count) numbers between 0 and 1."""
    key = checked_seed(seed)
    if method == "random":
        uniforms = np.empty((scenarios, count))
        for h in range(scenarios):
            uniforms[h] = stream(f"{key}/{h}", count)
    else:
        from scipy.stats import qmc

        engine = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any count beats random numbers
            uniforms = engine(count, rng=generator_of(seed)).random(scenarios)
    return np.clip(uniforms, _EDGE, 1 - _EDGE)


def _checked_correlation(correlation: Any, laws: list[Law]) -> np.ndarray:
    count = len(laws)
    if any(law.is_joint for law in laws):
        raise OptionError(
            "correlation joins distributions of one quantity each; a multivariate one has its own"
        )
    matrix = as_reals(correlation, "correlation")
    if not matrix.ndim:
        matrix = np.where(np.eye(count), 1.0, matrix)
    if matrix.shape != (count, count):
        raise OptionError(f"correlation has shape {matrix.shape}, but there are {count} distributions")
    if not (np.allclose(matrix, matrix.T, 0, _TYPED) and np.allclose(matrix.diagonal(), 1, 0, _TYPED)):
        raise OptionError("correlation must be symmetric, with ones on its diagonal")
    if not (least := np.linalg.eigvalsh(matrix)[0]) >= -_TYPED:
        raise OptionError(
            f"these correlations cannot hold together: their matrix has the eigenvalue {least:.3g}"
        )
    return matrix


def _joined(uniforms: np.ndarray, correlation: np.ndarray, stratified: bool) -> np.ndarray:
    """Apply a Gaussian copula. A Latin hypercube only takes its ranks, and so stays one (Stein, 1987)."""
    from scipy.special import ndtr, ndtri

    scores = ndtri(uniforms) @ square_root(correlation)
    if stratified:
        return np.take_along_axis(np.sort(uniforms, axis=0), scores.argsort(axis=0).argsort(axis=0), axis=0)
    return np.clip(ndtr(scores), _EDGE, 1 - _EDGE)


def grid(distributions: Any, points: int | Sequence[int]) -> Scenarios:
    """Form every combination of `points` values per distribution, the first varying fastest.

    Each range is cut into equal cells, represented by their midpoints and weighted by their probability.
    A `Normal`'s range is three standard deviations either way, and its end cells take the tails.
    A distribution of `scipy.stats` is cut into cells of equal probability, represented by their medians.
    A single distribution outside a list gives values of shape (points,).
    """
    columns = _as_list(distributions)
    counts = list(points) if isinstance(points, Sequence | np.ndarray) else [points] * len(columns)
    if len(counts) != len(columns):
        raise OptionError(f"points has {len(counts)} entries for {len(columns)} distributions")
    axes = [
        cells_of(each, checked_count("points", count)) for each, count in zip(columns, counts, strict=True)
    ]
    return _shaped_like(distributions, combinations(axes))


def combinations(axes: Sequence[tuple[np.ndarray, np.ndarray]]) -> Scenarios:
    """Return the product of independent (values, probabilities) pairs, the first varying fastest."""

    def spread(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack([a.ravel(order="F") for a in np.meshgrid(*arrays, indexing="ij")])

    values, probabilities = zip(*axes, strict=True)
    return Scenarios(spread(values), spread(probabilities).prod(axis=1))


def _as_list(distributions: Any) -> list[Any]:
    is_list = isinstance(distributions, Sequence) and len(distributions) > 0
    return list(distributions) if is_list else [distributions]


def _shaped_like(distributions: object, table: Scenarios) -> Scenarios:
    return table if isinstance(distributions, Sequence) else table._replace(values=table.values[:, 0])

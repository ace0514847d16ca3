import numpy as np
import pytest
from scipy import stats

import gossip_jax as gj
from gossip_jax.scenarios import Normal, Uniform, grid, sample


def test_samples_follow_their_distributions():
    values, probabilities = sample([Normal(10, 2), Normal(1, 3, truncate=1), Uniform(-1, 4)], 4000)
    laws = stats.norm(10, 2), stats.truncnorm(-1, 1, 1, 3), stats.uniform(-1, 5)
    for column, law in zip(values.T, laws, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 0.01
    assert abs(np.corrcoef(values.T) - np.eye(3)).max() < 0.05
    assert (probabilities == 1 / 4000).all()


def test_a_larger_sample_extends_a_smaller_one_of_the_same_seed():
    small = sample(Normal(), 5, seed=3).values
    assert small.shape == (5,)
    assert (sample(Normal(), 9, seed=3).values[:5] == small).all()
    assert (sample(Normal(), 5, seed=4).values != small).all()


def test_grid_combines_midpoints_with_the_first_varying_fastest():
    values, probabilities = grid([Normal(10, 2), Uniform(0, 4)], (3, 2))
    assert values.tolist() == [[6, 1], [10, 1], [14, 1], [6, 3], [10, 3], [14, 3]]
    tail = stats.norm.cdf(-1)
    assert probabilities == pytest.approx(np.tile([tail, 1 - 2 * tail, tail], 2) / 2)


def test_grid_of_a_truncated_normal():
    values, probabilities = grid(Normal(truncate=2), 4)
    assert values.tolist() == [-1.5, -0.5, 0.5, 1.5]
    assert probabilities == pytest.approx(np.diff(stats.truncnorm(-2, 2).cdf([-2, -1, 0, 1, 2])))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Normal(0, -1), "std"),
        (lambda: Normal(np.nan), "finite mean"),
        (lambda: Normal(truncate=0), "truncate"),
        (lambda: Uniform(2, 1), "low <= high"),
        (lambda: sample([], 3), "expected a Normal"),
        (lambda: sample(Normal(), 0), "scenarios"),
        (lambda: sample(Normal(), 3, seed=0.5), "seed"),
        (lambda: grid([Normal()] * 2, [3]), "1 entries for 2"),
        (lambda: grid(Normal(), 2.5), "points"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(gj.OptionError, match=message):
        call()

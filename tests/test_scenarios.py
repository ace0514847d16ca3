import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gossip_jax as gj
from gossip_jax.scenarios import Normal, Uniform, from_table, grid, reduce, sample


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


@pytest.mark.parametrize("method", ["random", "sobol", "lhs"])
def test_scipy_distributions_keep_their_marginals_and_correlations(method):
    laws = [stats.lognorm(0.5), stats.Normal(mu=3, sigma=2), Uniform(0, 1)]
    values = sample(laws, 2000, method=method, correlation=0.6).values
    for column, cdf in zip(values.T, (laws[0].cdf, laws[1].cdf, stats.uniform.cdf), strict=True):
        assert stats.kstest(column, cdf).pvalue > 0.01
    assert stats.spearmanr(values).statistic[0, 1:] == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.05)
    shape = np.array([[1.0, -1.2], [-1.2, 4.0]])
    joint = [stats.multivariate_normal([1, 2], shape), stats.multivariate_t([0, 0], shape, df=10)]
    values = sample([*joint, stats.dirichlet([1, 3]), stats.poisson(4)], 4000, method=method).values
    assert values.mean(axis=0) == pytest.approx([1, 2, 0, 0, 0.25, 0.75, 4], abs=0.1)
    assert np.cov(values[:, :4].T) == pytest.approx(np.kron(np.diag([1, 1.25]), shape), abs=0.4)


def test_even_samples_fill_every_stratum_and_follow_the_seed():
    for method, correlation in ("sobol", None), ("lhs", None), ("lhs", 0.5):
        draws = [
            sample([Uniform(0, 64)] * 2, 64, s, method=method, correlation=correlation) for s in (1, 1, 2)
        ]
        assert (np.arange(64) == np.sort(draws[0].values // 1, axis=0).T).all()
        assert (draws[0].values == draws[1].values).all() and (draws[0].values != draws[2].values).any()
    assert (sample(stats.multinomial(5, [0.5, 0.5]), 9).values.sum(axis=1) == 5).all()
    assert grid(stats.uniform(0, 4), 2).values.tolist() == [1, 3]


def test_a_table_gives_its_rows_or_draws_from_them():
    table = pd.DataFrame({"day": ["Mon", "Tue"], "load": [3, 5], "hours": [1, 3]})
    values, probabilities = from_table(table, "load", weights="hours")
    assert (values.tolist(), probabilities.tolist()) == ([3, 5], [0.25, 0.75])
    drawn = from_table(table.drop(columns="day"), weights="hours", scenarios=2000).values
    assert drawn.shape == (2000, 1) and drawn.mean() == pytest.approx(4.5, abs=0.1)
    with pytest.warns(UserWarning, match="a total"):
        from_table({"load": [3, 5, 4, 12]})


def test_a_reduced_set_has_a_scenario_of_each_cluster_with_its_probability():
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [1e-3, 0], [0, 1e6]])
    values = np.repeat(centres, 100, axis=0) + rng.normal(size=(300, 2)) * [1e-6, 1e3]
    few = reduce(gj.scenarios.Scenarios(values, np.repeat([0.002, 0.003, 0.005], 100)), 3)
    assert few.probabilities == pytest.approx([0.2, 0.3, 0.5])
    assert all((values == row).all(axis=1).any() for row in few.values)
    assert reduce([1, 1, 1, 2], 3).probabilities.tolist() == [0.75, 0.25]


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
        (lambda: grid(stats.dirichlet([1, 1]), 2), "independent"),
        (lambda: sample(stats.gamma, 3), "gamma lacks its parameters"),
        (lambda: sample(stats.norm(0, -1), 3), "out of range"),
        (lambda: sample(stats.norm([0, 1]), 3), "arrays as parameters"),
        (lambda: sample(Normal(), 3, method="halton"), "method"),
        (lambda: sample(stats.multinomial(5, [0.5, 0.5]), 3, method="lhs"), "only be sampled"),
        (lambda: sample([Normal()] * 3, 3, correlation=-0.9), "cannot hold together"),
        (lambda: sample([Normal()] * 2, 3, correlation=[[4, 1], [1, 4]]), "ones on its diagonal"),
        (lambda: from_table("history.csv"), "pandas.read_csv"),
        (lambda: from_table({"day": ["Mon"]}), "column 'day' must hold real numbers"),
        (lambda: from_table({"load": [1, None]}), "missing or infinite value in row 1"),
        (lambda: from_table({"load": [1]}, "lode"), "no column 'lode'"),
        (lambda: from_table([1, 2], weights=[1, -1]), "at least 0"),
        (lambda: reduce([1, 2], 0), "count"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(gj.OptionError, match=message):
        call()

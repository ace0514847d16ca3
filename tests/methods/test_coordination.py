"""Branch-and-fix coordination: one tree over the first stage's integers, with an LP for each scenario."""

import itertools

import numpy as np
import pytest
from listed_designs import plants, queues

import gossip_jax as gj
from gossip_jax.methods import driver
from gossip_jax.methods.coordination import tree
from gossip_jax.methods.state import scenarios


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(driver.Driver, "_search", driver.Driver._branch_and_fix)


def assert_finds(model, optimum, **options):
    result = gj.solve(model, "lr", rel_gap=1e-6, **options)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert max(progress.bound for progress in result.history) <= optimum + 1e-6
    return result


def jobs(seed, probabilities=(1 / 6,) * 6, count=5):
    """Put jobs in order before their lengths and weights are known, with a big-M for each pair."""
    random, m = np.random.default_rng(seed), gj.Model()
    length, weight = random.uniform(1, 5, (2, 6, count))
    m.probabilities = probabilities
    a, b = np.triu_indices(count, 1)
    before = m.first_stage("before", len(a), kind="binary")
    end, own = m.recourse("end", count, 0, 30), m.parameter("length", length)
    fees = random.uniform(-1, 1, (6, len(a)))
    start = end - own
    m.add([start >= 0, start[b] >= end[a] - 60 * (1 - before), start[a] >= end[b] - 60 * before])
    m.minimize(m.parameter("weight", weight) @ end + m.parameter("fees", fees) @ before)
    costs = [
        (weight[:, order] * length[:, order].cumsum(axis=1)).sum(axis=1) + fees @ (place[a] < place[b])
        for order in itertools.permutations(range(count))
        for place in [np.argsort(order)]
    ]
    return m, np.average(costs, axis=1, weights=probabilities).min()


@pytest.mark.parametrize("off", [(), "strong_branching"])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_order_and_visits_few(seed, off):
    result = assert_finds(*jobs(seed), off=off)
    assert result.stats.counts["first-stage points"] < 20
    assert (result.stats.steps["strong_branching"].calls == 0) == bool(off)


def test_the_scenarios_may_have_any_probabilities():
    assert_finds(*jobs(3, np.array([0.6, 0.0, 0.01, 0.09, 0.3, 0.0])))


def test_a_full_tree_shares_its_twins_and_stays_right(monkeypatch):
    monkeypatch.setattr(tree, "_MEMORY_SHARE", 0.0)
    assert_finds(*jobs(4))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "most"), [("binary", 1), ("integer", 4)])
def test_a_nonconvex_recourse_is_solved_at_each_point_that_its_relaxation_lets_through(seed, kind, most):
    assert_finds(*plants(seed, kind, most))


@pytest.mark.parametrize("seed", range(2))
def test_a_convex_recourse_gets_new_tangents(seed):
    assert_finds(*queues(seed))


def test_it_proves_that_the_scenarios_share_no_point():
    m = gj.Model()
    x, y = m.first_stage("x", 5, kind="binary"), m.recourse("y", lb=0, ub=0.4)
    m.add(np.arange(1, 6) @ x + y * y == m.parameter("total", [7.0, 8.0]))
    m.minimize(x.sum() + y)
    assert gj.solve(m, "lr").status == "infeasible"


def test_a_fixed_continuous_variable_keeps_its_value():
    m = gj.Model()
    x, rate = m.first_stage("x", 4, kind="binary"), m.first_stage("rate", lb=0.4, ub=0.4)
    short = m.recourse("short", lb=0, ub=9)
    m.add(short >= m.parameter("need", [1.0, 2.0]) - rate * x.sum())
    m.minimize(0.3 * x.sum() + 2 * short**2)
    assert_finds(m, 1.36)


def test_it_takes_scenarios_in_several_blocks(monkeypatch):
    monkeypatch.setattr(scenarios, "in_blocks", lambda order, *_: np.split(order, [2]))
    assert_finds(*jobs(5))

"""A few scenarios in one tree, with a cut for the cost of the others."""

import itertools

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.methods import driver, portfolio


@pytest.fixture
def alone(monkeypatch):
    """Have every other method idle, and give up after a while."""

    def idle(self, contender):
        for _ in range(3000):
            self.scenarios.runtime.counters.charge(10**6)
            self.scenarios.runtime.limits.check()
        contender.has_given_up = True

    monkeypatch.setattr(driver.Driver, "_search", idle)
    monkeypatch.setattr(portfolio, "_HEAD_START", 1)
    monkeypatch.setattr(portfolio, "_HEAD_START_EACH", 0)


def robust(seed, weight=0.0, most=1.0):
    """Two flows, each limited by what is built, must have a large enough product in every scenario."""
    random, m = np.random.default_rng(seed), gj.Model()
    price, yields = random.uniform(1, 3, 8), random.uniform(0, 2, (7, 2, 8))
    need = most * random.uniform(3, 9, 7)
    x, y = m.first_stage("x", 8, kind="binary"), m.recourse("y", 2, 0, 20)
    m.add([y <= m.parameter("yields", yields) @ x, y[0] * y[1] >= m.parameter("need", need)])
    m.minimize(5 + price @ x + weight * gj.sqrt(y[0] * y[1]) if weight else 5 + price @ x)
    grid = np.array(list(itertools.product((0, 1), repeat=8)))
    feasible = np.all((yields @ grid.T).prod(axis=1) >= need[:, None], axis=0)
    return m, np.where(feasible, 5 + grid @ price + weight * np.sqrt(need).mean(), np.inf).min()


@pytest.mark.parametrize("seed", range(5))
def test_it_closes_a_problem_whose_scenarios_only_constrain(seed, alone):
    model, optimum = robust(seed)
    result = gj.solve(model, rel_gap=1e-6)
    assert (result.status, result.method) == ("optimal", "extensive")
    assert result.objective == pytest.approx(optimum) and result.bound <= optimum + 1e-9


def test_it_proves_that_one_scenario_allows_no_design(alone):
    model, optimum = robust(0, most=12.0)
    assert optimum == np.inf and gj.solve(model).status == "infeasible"


@pytest.mark.parametrize("seed", range(3))
def test_its_bound_holds_when_the_recourse_has_a_cost(seed, alone):
    model, optimum = robust(seed, weight=0.5)
    result = gj.solve(model, start={"x": np.ones(8)})
    assert max(progress.bound for progress in result.history) <= optimum + 1e-9
    assert result.objective >= optimum - 1e-6

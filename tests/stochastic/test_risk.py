"""A CVaR means the mean of the worst share wherever it is accepted, and is refused elsewhere."""

import jax.numpy as jnp
import numpy as np
import pytest

import gossip_jax as gj

TIGHT = {"rel_gap": 1e-6}
DEMAND = np.arange(1.0, 11)


def shortage():
    """The model, its size, its demand and the CVaR of its cost in the two worst scenarios."""
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=20)
    demand = m.parameter("demand", DEMAND)
    return m, size, demand, gj.cvar(m, size + 3 * gj.maximum(demand - size, 0), 0.8)


MISPLACED = {
    "constraint limit": lambda m, size, demand, risk: m.add(risk >= 12, name="limit"),
    "constraint #": lambda m, size, demand, risk: m.add(demand >= 2 * risk - 30),
    "rewards a high": lambda m, size, demand, risk: m.maximize(size + risk),
    "rewards a high value": lambda m, size, demand, risk: m.minimize(risk + risk / -0.5),
    "nonlinear": lambda m, size, demand, risk: m.minimize(risk + risk**2),
    "nonlinear function": lambda m, size, demand, risk: m.minimize(gj.apply(jnp.maximum, risk, 11.0)),
    "product with variables": lambda m, size, demand, risk: m.minimize(size * risk),
    "variables or data": lambda m, size, demand, risk: m.minimize(demand * risk),
    "a nonlinear": lambda m, size, demand, risk: m.minimize(gj.where(demand > 5, risk, 0)),
    "cost of another": lambda m, size, demand, risk: gj.cvar(m, size + risk, 0.5, name="outer"),
}


@pytest.mark.parametrize("words", MISPLACED)
def test_a_misplaced_cvar_is_refused_by_name(words):
    m, *parts = shortage()
    with pytest.raises(gj.ModelError, match=words) as error:
        MISPLACED[words](m, *parts)
        gj.solve(m)
    assert "CVaR cvar" in str(error.value)


def test_any_spelling_of_a_costly_weight_will_do():
    m, size, _, risk = shortage()
    m.maximize(np.array([-3, 1]) @ gj.stack([risk, risk]) / 2 - 0 * size)
    assert gj.solve(m, **TIGHT).objective == pytest.approx(-10)


def test_a_plan_is_evaluated_at_its_own_threshold():
    m, *_, risk = shortage()
    m.minimize(risk)
    for plan in {"size": 4}, {"size": 4, "cvar_threshold": 1}:
        assert gj.evaluate(m, plan, **TIGHT).objective == pytest.approx(4 + 3 * 5.5)


def test_values_of_information_compare_risks():
    m, *_, risk = shortage()
    m.minimize(risk)
    assert gj.value_of_perfect_information(m, **TIGHT).value == pytest.approx(10 - 9.5, abs=1e-4)
    assert gj.value_of_stochastic_solution(m, **TIGHT).value == pytest.approx(5.5 + 3 * 4 - 10, abs=1e-4)
    sizes = gj.value_of_perfect_information(m, **TIGHT).results["wait_and_see"].recourse["size"]
    assert sizes[-2:] == pytest.approx([9, 10], abs=1e-3)


@pytest.mark.parametrize("least", [0, None])
def test_a_cost_that_only_later_rows_bound(least):
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=20)
    bought = m.recourse("bought", lb=least)
    m.minimize(gj.cvar(m, size + 3 * bought, 0.8))
    m.add([bought >= m.parameter("demand", DEMAND) - size, bought >= 0])
    assert gj.solve(m, **TIGHT).objective == pytest.approx(10)
    assert gj.evaluate(m, {"size": 4}, **TIGHT).objective == pytest.approx(4 + 3 * 5.5)
    assert gj.value_of_perfect_information(m, **TIGHT).value == pytest.approx(10 - 9.5, abs=1e-4)

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from workflow_cases import newsvendor

import gossip_jax as gj
from gossip_jax.model import as_problem
from gossip_jax.model.decisions import first_stage_vector
from gossip_jax.stochastic import variations

TIGHT = {"rel_gap": 1e-6}


def holds(found, expected):
    return found.lo - 1e-6 <= expected <= found.hi + 1e-6 and found.hi - found.lo < 1e-2


def mixed():
    m = gj.Model()
    size, count = m.first_stage("size", lb=0, ub=4), m.first_stage("count", 2, lb=0, ub=3, kind="integer")
    m.minimize(size + count.sum())
    return m


def test_a_first_stage_is_flattened_in_declaration_order():
    assert first_stage_vector(as_problem(mixed()), {"count": [2, 3], "size": 1}).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("decision", "cause"),
    [
        ([1, 2, 3], "is a dict"),
        ({"size": 1}, "no value for count"),
        ({"size": 1, "count": [1, 1], "flow": 0}, "named 'flow'"),
        ({"size": 1, "count": 1}, r"count has shape \(\)"),
        ({"size": np.nan, "count": [1, 1]}, "size holds NaN"),
        ({"size": "1", "count": [1, 1]}, "real numbers"),
        ({"size": 4.1, "count": [1, 1]}, "size must be a number from 0 to 4"),
        ({"size": 1, "count": [1, 1.5]}, r"count\[1\] must be an integer"),
    ],
)
def test_a_bad_decision_is_named(decision, cause):
    with pytest.raises(gj.OptionError, match=cause):
        gj.evaluate(mixed(), decision)


def test_a_decision_within_tolerance_is_accepted():
    result = gj.evaluate(mixed(), {"size": 4 + 1e-8, "count": [1 - 1e-8, 2]})
    assert result.first_stage["size"] == 4 and result.first_stage["count"].tolist() == [1, 2]


def test_evaluate_scores_each_scenario_and_leaves_the_model_alone():
    model, _ = newsvendor()
    result = gj.evaluate(model, {"order": 40}, **TIGHT)
    assert result.status == "optimal" and result.objective == pytest.approx(-96)
    assert result.scenario_objectives == pytest.approx([-40, -80, -120, -120, -120])
    assert gj.solve(model, **TIGHT).objective == pytest.approx(-116)


@pytest.mark.parametrize("maximize", [False, True])
def test_both_values_of_the_newsvendor(maximize):
    model, _ = newsvendor(maximize=maximize)
    vss = gj.value_of_stochastic_solution(model, **TIGHT)
    evpi = gj.value_of_perfect_information(model, solution=vss.results["stochastic"], **TIGHT)
    assert holds(vss, 6) and holds(evpi, 34)
    assert (vss.value, evpi.value) == pytest.approx((6, 34), abs=1e-3)
    assert evpi.results["wait_and_see"].recourse["order"] == pytest.approx([20, 30, 50, 60, 90])


def test_the_bounds_hold_when_solves_are_cut_short():
    model, _ = newsvendor()
    for options in ({"node_limit": 1}, {"callback": lambda progress: True}):
        for question, truth in ((gj.value_of_stochastic_solution, 6), (gj.value_of_perfect_information, 34)):
            found = question(model, **options)
            assert 0 <= found.lo <= truth + 1e-3 and truth - 1e-3 <= found.hi


def test_a_mean_plan_that_fails_a_scenario_is_infinitely_worse():
    m = gj.Model()
    stock, used = m.first_stage("stock", lb=0, ub=100), m.recourse("used", lb=0, ub=100)
    m.probabilities = [0.75, 0.25]
    m.add([used <= stock, used / m.parameter("divisor", [1, 5]) >= 10])
    m.minimize(stock)
    vss = gj.value_of_stochastic_solution(m)
    assert vss.results["mean_value"].objective == pytest.approx(20, rel=1e-3)  # the divisor's mean is 2
    assert (vss.value, vss.lo, vss.results["evaluated"].status) == (math.inf, math.inf, "infeasible")


def test_another_mean_model_and_a_foreign_solution():
    model, _ = newsvendor()
    vss = gj.value_of_stochastic_solution(model, mean_model=newsvendor([40])[0], **TIGHT)
    assert holds(vss, 20)
    for other in (newsvendor([40])[0], newsvendor([10, 30, 50, 60, 90])[0], mixed()):
        with pytest.raises(gj.OptionError, match="same scenarios"):
            gj.value_of_perfect_information(other, solution=vss.results["stochastic"])
    with pytest.raises(gj.ModelError, match="same first-stage"):
        gj.value_of_stochastic_solution(model, mean_model=mixed())


def test_a_solution_of_other_data_or_another_risk_is_refused_though_its_point_fits():
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=10)
    need = m.parameter("need", [1, 5])
    m.add(size >= need)
    m.minimize(size + m.parameter("fee", [0, 4]))
    averse = gj.with_risk(m, 0.5, 1)
    neutral_result, averse_result = gj.solve(m), gj.solve(averse)
    assert holds(gj.value_of_perfect_information(m, solution=neutral_result), 2)
    assert holds(gj.value_of_perfect_information(averse, solution=averse_result), 0)
    for problem, solution in (m, averse_result), (averse, neutral_result):
        with pytest.raises(gj.OptionError, match="same scenarios and data"):
            gj.value_of_perfect_information(problem, solution=solution)
    m.set_parameter("need", [1, 2])
    with pytest.raises(gj.OptionError, match="same scenarios and data"):
        gj.value_of_perfect_information(m, solution=neutral_result)


def test_scenarios_of_different_structure_have_foresight_but_no_mean():
    models = [pyo.ConcreteModel(), pyo.ConcreteModel()]
    for m in models:
        m.x = pyo.Var(bounds=(0, 3))
        m.cost = pyo.Objective(expr=-m.x)
    m.y = pyo.Var(bounds=(0, 1))
    m.limit = pyo.Constraint(expr=m.x + m.y <= 2)
    problem = gj.from_pyomo(models, first_stage=["x"])
    assert holds(gj.value_of_perfect_information(problem, **TIGHT), 0.5)
    with pytest.raises(gj.ModelError, match="pass mean_model"):
        variations.mean_value(problem)


@pytest.mark.parametrize(("alpha", "order", "risk"), [(0.0, 60, -116), (0.5, 30, -74), (0.9, 20, -60)])
def test_cvar_is_the_mean_of_the_worst_share(alpha, order, risk):
    model, cost = newsvendor()
    model.minimize(gj.cvar(model, cost, alpha))
    result = gj.solve(model, **TIGHT)
    assert (result.objective, result.first_stage["order"]) == pytest.approx((risk, order), abs=1e-2)


def test_cvar_takes_a_range_for_its_threshold():
    m = gj.Model()
    cost = m.recourse("cost", lb=m.parameter("least", [1, 2, 3, 6]))
    for arguments in ({"alpha": 1}, {"alpha": math.nan}, {"alpha": 0.5, "bounds": (0, math.inf)}):
        with pytest.raises(gj.OptionError):
            gj.cvar(m, cost, **arguments)
    m.minimize(gj.cvar(m, cost, 0.5, bounds=(0, 10)))
    assert gj.solve(m, **TIGHT).objective == pytest.approx(4.5)

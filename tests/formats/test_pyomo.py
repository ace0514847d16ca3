from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from model_checks import lifted_cost
from pyomo.gdp import Disjunction

import gossip_jax as gj


def plant(price=2.0, demand=3.0):
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.flow = pyo.Var([1, 2], bounds=(0, 10 + demand))
    m.x = pyo.Var(["a", "b"], bounds=(0, 5 + demand), domain=pyo.Integers)
    m.fixed = pyo.Var(initialize=2.0)
    m.fixed.fix()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    flow = m.unit.flow
    m.unit.output = pyo.Expression(expr=price * flow[1] * flow[2] + (price - 1) + flow[1] ** m.fixed)
    m.unit.serve = pyo.Constraint(expr=pyo.inequality(m.demand, m.unit.output, 100))
    m.cap = pyo.Constraint([1, 2], rule=lambda m, k: flow[k] <= m.x["a"] + (price * m.x["b"] if price else 0))
    m.cap[2].deactivate()
    m.free = pyo.Constraint(expr=(None, flow[1] * m.x["a"], np.inf))
    terms = pyo.sqrt(flow[1] + 1) + pyo.log10(flow[2]) / m.demand + pyo.cosh(flow[1]) - abs(m.x["a"] - 2)
    m.profit = pyo.Objective(expr=price * terms - m.unit.output / m.fixed + 2 ** m.x["b"], sense=pyo.maximize)
    return m


def creator(name, demand, stages=2):
    m = plant(price=float(name[-1]), demand=demand)
    m._mpisppy_node_list = [SimpleNamespace(nonant_vardata_list=list(m.x.values()))] * (stages - 1)
    m._mpisppy_probability = {"s0": 0.25, "s1": 0.75}[name]
    return m


def test_scenarios_stack_even_when_a_coefficient_is_0_or_1():
    models = [plant(0.0, 3.0), plant(1.0, 1.0), plant(2.5, 4.0)]
    problem = gj.from_pyomo(models, first_stage=["x"], probabilities=[0.2, 0.3, 0.5])
    (group,) = problem.groups
    assert problem.maximize and problem.first_stage_integer.all()
    names = [v.name for v in problem.first_stage + group.recourse]
    assert names == ["x[a]", "x[b]", "fixed", "unit.flow[1]", "unit.flow[2]"]
    assert problem.first_stage_bounds[1].tolist() == [6, 6]
    assert group.rows.rows == 2
    point = np.array([1, 1, 2, 1.5, 0.5])
    for member, m in enumerate(models):
        for name, value in zip(group.column_names, point, strict=False):
            m.find_component(name).value = float(value)
        cost, violation = group.check(np.array([member]), point[None])
        assert [cost[0], lifted_cost(group, point, member)] == pytest.approx([-pyo.value(m.profit)] * 2)
        assert (violation[0] == 0) == (min(m.unit.serve.slack(), m.cap[1].slack()) >= 0) == (member > 0)


def test_creator_form_passes_keywords_and_reads_probabilities():
    problem = gj.from_pyomo(creator, ["s0", "s1"], demand=1.0)
    assert problem.probabilities.tolist() == [0.25, 0.75] and list(problem.scenario_names) == ["s0", "s1"]
    assert problem.first_stage_bounds[1].tolist() == [6, 6]


def test_one_model_is_all_first_stage():
    problem = gj.from_pyomo(plant())
    assert len(problem.first_stage) == 5 and problem.groups[0].recourse == ()


def test_other_structures_form_other_groups():
    models = {"low": plant(), "odd": plant(), "high": plant(demand=9.0)}
    models["odd"].extra = pyo.Var()
    problem = gj.from_pyomo(models, first_stage=["x[a]"])
    assert [group.scenarios.tolist() for group in problem.groups] == [[0, 2], [1]]
    assert list(problem.scenario_names) == list(models)


def add_disjunction(m):
    m.choice = Disjunction(expr=[[m.x["a"] <= 1], [m.x["a"] >= 3]])


def test_transformed_disjunctions_are_accepted():
    add_disjunction(m := plant())
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert gj.from_pyomo(m).first_stage_integer.sum() == 4


def row(m, expression):
    m.bad = pyo.Constraint(expr=expression <= 1)


def add_external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    row(m, m.f(m.x["a"]))


FAULTS = {
    "scenario 1: Disjunction choice .*gdp.bigm": add_disjunction,
    "constraint bad: external function f": add_external,
    "belongs to another model": lambda m: row(m, m.x["a"] + plant().x["a"]),
    "0 active objectives": lambda m: m.profit.deactivate(),
    "opposite sense": lambda m: m.profit.set_sense(pyo.minimize),
    "has NaN in scenario 1": lambda m: m.demand.set_value(np.nan),
    r"unit.flow\[1\] has crossed bounds in scenario 1": lambda m: m.unit.flow[1].setlb(99),
    "fixed but has no value": lambda m: m.x["a"].fix(),
    "first_stage names x, which is not": lambda m: m.del_component("x"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_models_name_their_cause(message):
    models = [plant(), plant()]
    FAULTS[message](models[1])
    with pytest.raises(gj.ModelError, match=message):
        gj.from_pyomo(models, first_stage=["x"])


def test_bad_scenario_sets_name_their_cause():
    with pytest.raises(gj.ModelError, match="3 stages"):
        gj.from_pyomo(creator, ["s0", "s1"], demand=1.0, stages=3)
    with pytest.raises(gj.ModelError, match=r"sum to 0\.25"):
        gj.from_pyomo(creator, ["s0"], demand=1.0)
    with pytest.raises(gj.ModelError, match="first stage is unknown"):
        gj.from_pyomo([plant(), plant()])
    with pytest.raises(gj.OptionError, match="unknown option firststage"):
        gj.from_pyomo([plant()], firststage=["x"])


def test_results_load_back():
    first_stage = {"x[a]": np.array(2.0000001), "x[b]": np.array(1.0)}
    recourse = {
        "unit.flow[1]": np.array([1.0, 2]),
        "unit.flow[2]": np.array([3.0, 4]),
        "fixed": np.full(2, 2.0),
    }
    result = SimpleNamespace(
        objective=0.0, first_stage=first_stage, recourse=recourse, probabilities=[0.5, 0.5]
    )
    models, single = [plant(), plant()], plant()
    gj.load_into_pyomo(result, models)
    gj.load_into_pyomo(result, single, scenario=1)
    assert [m.unit.flow[2].value for m in (*models, single)] == [3, 4, 4]
    assert single.x["a"].value == 2
    with pytest.raises(gj.OptionError, match="2 scenarios"):
        gj.load_into_pyomo(result, single)

"""What mpi-sppy attaches to a model means what it means in mpi-sppy's extensive form."""

import pyomo.environ as pyo
import pytest

import gossip_jax as gj

sputils = pytest.importorskip("mpisppy.utils.sputils")
ScenarioNode = pytest.importorskip("mpisppy.scenario_tree").ScenarioNode

NAMES = ["scen0", "scen1", "scen2", "scen3"]


def creator(name, attach=lambda m, k: sputils.attach_root_node(m, 0, [m.x]), probability=0.25):
    m, k = pyo.ConcreteModel(), int(name[-1])
    m.x, m.u, m.y = (pyo.Var(bounds=(0, 9)) for _ in range(3))
    m.need = pyo.Constraint(expr=m.x + m.y >= 2 * k)
    m.reserve = pyo.Constraint(expr=m.u >= k)
    m.cost = pyo.Objective(expr=m.x + m.u + 3 * m.y)
    m._mpisppy_probability = probability
    attach(m, k)
    return m


def with_leaf(m, k):
    sputils.attach_root_node(m, 0, [m.x])
    m._mpisppy_node_list.append(ScenarioNode(f"ROOT_{k}", 0.25, 2, 0, [], m, parent_name="ROOT"))


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({"attach": lambda m, k: sputils.attach_root_node(m, 0, [m.x], [m.u])}, 8.5),
        ({"attach": lambda m, k: sputils.attach_root_node(m, 0, [m.x], None, [m.u])}, 7),
        ({"attach": with_leaf}, 7),
        ({"probability": 0.249999}, 7),
        ({"probability": "uniform"}, 7),
    ],
)
def test_agrees_with_the_extensive_form(options, right):
    whole = gj.from_pyomo(sputils.create_EF(NAMES, creator, options))
    for problem in whole, gj.from_pyomo(creator, NAMES, **options):
        assert gj.solve(problem, rel_gap=1e-8).objective == pytest.approx(right, abs=1e-7)


def test_rounded_probabilities_warn():
    with pytest.warns(UserWarning, match="sum to 0.99,"):
        assert gj.from_pyomo(creator, NAMES[:3], probability=0.33).probabilities == pytest.approx(1 / 3)


def bundle(name):
    m = sputils.create_EF(NAMES[:2] if name == "low" else NAMES[2:], creator)
    sputils.attach_root_node(m, 0, list(m.ref_vars.values()))
    return m


def test_bundles():
    result = gj.solve(gj.from_pyomo(bundle, ["low", "high"]), rel_gap=1e-8)
    assert result.objective == pytest.approx(7) and result.first_stage == pytest.approx({"x": 4})
    gj.load_into_pyomo(result, high := bundle("high"), scenario=1)
    assert [high.scen2.x.value, high.scen3.x.value, high.scen3.y.value] == pytest.approx([4, 4, 2])


def per_variable(m, k):
    sputils.attach_root_node(m, 0, [m.x])
    m._mpisppy_data = pyo.Block()
    m._mpisppy_data.has_variable_probability = True


def deeper(m, k):
    sputils.attach_root_node(m, 0, [m.x])
    m._mpisppy_node_list.append(ScenarioNode("ROOT_0", 0.5, 2, 0, [], m, [m.u], parent_name="ROOT"))


REFUSED = {
    "per-variable probabilities": per_variable,
    "3 stages": deeper,
    "node is named top0": lambda m, k: setattr(
        m, "_mpisppy_node_list", [ScenarioNode(f"top{k}", 1, 1, 0, [m.x], m)]
    ),
    "0 active objectives": lambda m, k: (sputils.attach_root_node(m, 0, [m.x]), m.cost.deactivate()),
}


def test_first_stages_in_different_orders_are_paired_by_name_with_a_warning():
    def attach(m, k):
        sputils.attach_root_node(m, 0, [m.u, m.x] if k else [m.x, m.u])

    with pytest.warns(UserWarning, match="u stands for x"):
        problem = gj.from_pyomo(creator, NAMES, attach=attach)
    assert [variable.name for variable in problem.first_stage] == ["x", "u"]


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(gj.ModelError, match=message):
        gj.from_pyomo(creator, NAMES, attach=REFUSED[message])

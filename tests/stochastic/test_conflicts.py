import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import gossip_jax as gj


def plant():
    m = gj.Model("plant")
    size = m.first_stage("size", 2, lb=0, ub=[3, 4])
    made = m.recourse("made", lb=0, ub=50)
    m.add(size.sum() <= 40, name="land")
    m.add(made <= size[0] + size[1], name="capacity")
    m.add(made**2 >= m.parameter("demand", [4, 9, 64, 16, 25]), name="demand")
    m.minimize(size.sum())
    return m


def test_a_conflict_names_what_cannot_hold_together():
    found = gj.conflict(plant())
    assert (found.constraints, found.scenarios, found.irreducible) == (["capacity", "demand"], [2], True)
    assert found.bounds == {"size[0]": "upper", "size[1]": "upper", "made": "lower"}
    assert "upper bound of size[0]" in str(found)


@pytest.mark.parametrize("seed", range(2))
def test_no_row_is_spare_among_binaries(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 4, (14, 4))
    m = gj.Model()
    m.add(matrix @ m.first_stage("x", 4, kind="binary") >= 1, name="row")
    met = matrix @ np.array(list(itertools.product((0, 1), repeat=4))).T >= 1
    rows = [int(name[4:-1]) for name in gj.conflict(m).constraints]
    assert not met[rows].all(axis=0).any()
    assert all(met[[k for k in rows if k != spare]].all(axis=0).any() for spare in rows)


def test_scenarios_of_different_structure_conflict_by_name():
    models = {name: pyo.ConcreteModel() for name in ("low", "any", "high")}
    for m in models.values():
        m.x = pyo.Var(bounds=(0, 9))
        m.cost = pyo.Objective(expr=m.x)
    models["low"].most = pyo.Constraint(expr=models["low"].x <= 1)
    models["high"].least = pyo.Constraint(expr=pyo.exp(models["high"].x) >= 9)
    found = gj.conflict(gj.with_risk(gj.from_pyomo(models, first_stage=["x"])))
    assert (found.constraints, found.bounds, found.scenarios) == (["most", "least"], {}, ["low", "high"])


def test_sets_domains_and_links_take_part():
    m = gj.Model()
    x = m.first_stage("x", 2, lb=[1, -5], ub=5)
    m.add_sos(x, name="either")
    m.minimize(gj.sqrt(x[1] - 1))
    found = gj.conflict(m)
    assert (found.constraints, found.bounds) == (["the objective's domain", "either"], {"x[0]": "lower"})
    m = gj.Model()
    y = m.recourse("y", lb=m.parameter("least", [0, 1, 8]), ub=10)
    m.add(y <= 9, name="each")
    m.add(gj.expectation(y) <= 2, name="mean")
    found = gj.conflict(m)
    assert (found.constraints, found.bounds, found.scenarios) == (["mean"], {"y": "lower"}, [0, 1, 2])


def test_a_limit_leaves_it_unproved_and_a_feasible_model_is_refused():
    def stop_at_a_point(progress):
        return progress.objective is not None

    found = gj.conflict(plant(), callback=stop_at_a_point)
    assert not found.irreducible and "unproved" in found.message and "capacity" in found.constraints
    m = plant()
    m.set_parameter("demand", 1)
    assert "not proven to be infeasible" in gj.conflict(m, time_limit=0).message
    with pytest.raises(gj.ModelError, match="is feasible"):
        gj.conflict(m)

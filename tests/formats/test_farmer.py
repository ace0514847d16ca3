"""mpi-sppy's own farmer example, unchanged, against the figures of Birge and Louveaux's textbook."""

import pyomo.environ as pyo
import pytest

import gossip_jax as gj


def test_the_farmer_solves_loads_back_and_has_the_textbook_values():
    from mpisppy.tests.examples import farmer

    names = farmer.scenario_names_creator(3)
    problem = gj.from_pyomo(farmer.scenario_creator, names, num_scens=3)
    result = gj.solve(problem, rel_gap=1e-7)
    assert result.status == "optimal" and result.objective == pytest.approx(-108390)

    models = [farmer.scenario_creator(name, num_scens=3) for name in names]
    gj.load_into_pyomo(result, models)
    assert models[2].DevotedAcreage["WHEAT0"].value == pytest.approx(170, abs=1e-2)
    assert sum(pyo.value(m.Total_Cost_Objective) for m in models) / 3 == pytest.approx(-108390)

    options = {"solution": result, "rel_gap": 1e-7}
    assert gj.value_of_stochastic_solution(problem, **options).value == pytest.approx(1150, abs=0.1)
    assert gj.value_of_perfect_information(problem, **options).value == pytest.approx(7015.56, abs=0.1)

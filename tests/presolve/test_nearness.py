"""Near scenarios side by side, and LPs that start from their neighbour's basis."""

import numpy as np
import pytest
from engines import backend_for

import gossip_jax as gj
from gossip_jax.kernels.batch.single_steps import Query, solve
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.presolve.nearness import NearScenarios


def plant(demands, prices, most=12.0):
    m = gj.Model("plant")
    demand, price = m.parameter("demand", demands), m.parameter("price", prices)
    build = m.first_stage("build", kind="integer", lb=0, ub=3)
    output = m.recourse("output", lb=0, ub=m.parameter("most", np.broadcast_to(most, len(demands))))
    m.add(output <= 4 * build)
    m.add(output >= demand)
    m.minimize(build + price * gj.sqrt(output))
    return m


def test_the_order_is_a_short_tour_of_the_given_members():
    data = np.random.default_rng(0).uniform(1, 9, (2, 1000))
    group, members = as_problem(plant(*data, np.resize([12, 12.1], 1000))).groups[0], np.arange(0, 1000, 2)
    order = NearScenarios().ordered(group, members)
    assert sorted(order) == list(members)
    assert np.abs(np.diff(data[:, order])).sum() < 0.2 * np.abs(np.diff(data[:, members])).sum()


def test_equal_scenarios_keep_their_order():
    group = as_problem(plant(np.full(40, 3.0), np.full(40, 2.0))).groups[0]
    assert list(NearScenarios().ordered(group, np.arange(40))) == list(range(40))


@pytest.mark.parametrize("method", ["ngbd", "lr", "extensive"])
def test_results_are_in_the_users_order(method, tmp_path):
    demand, price = np.random.default_rng(1).uniform(1, 7, (2, 24))
    for _ in range(2):  # the second solve resumes
        result = gj.solve(
            plant(demand, price, demand + 1), method, rel_gap=1e-6, checkpoint=tmp_path / "saved"
        )
        assert result.status == "optimal" and result.stats.steps["near_scenarios"].successes == 1
        np.testing.assert_allclose(result.recourse["output"], demand, atol=1e-4)
        np.testing.assert_allclose(result.scenario_objectives, 2 + price * np.sqrt(demand), rtol=1e-4)


def test_a_neighbours_basis_saves_pivots_and_changes_no_bound():
    problem = as_problem(gj.testlib.load("pooling1", scenarios=400))
    group, lanes = problem.groups[0], np.arange(400)
    system = lift(problem, group, NearScenarios().ordered(group, lanes))
    with backend_for() as backend:
        kernels, rows = Kernels(system.structure, backend), system.rows(lanes)
        query = Query(rows, Interval(system.lo.T, system.hi.T), system.cost(rows))
        alone = solve(kernels, query)
        following = solve(kernels, query, np.roll(alone.basis, 1, axis=1))
    np.testing.assert_allclose(following.bound, alone.bound, rtol=1e-6)
    assert 0 < following.iterations.sum() < 0.3 * alone.iterations.sum()

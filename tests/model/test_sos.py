import numpy as np
import pytest
from scipy.optimize import linprog

import gossip_jax as gj
from gossip_jax.model import as_problem

EXACT = {"rel_gap": 1e-6, "abs_gap": 1e-6, "time_limit": 60}


def best_window(cost, rows, sides, bounds, order):
    """The optimum, by one LP for each window."""
    values = []
    for k in range(len(cost) - order + 1):
        shut = np.delete(np.eye(len(cost)), range(k, k + order), axis=0)
        lp = linprog(cost, rows, sides, shut, np.zeros(len(shut)), bounds)
        values.append(lp.fun if lp.status == 0 else np.inf)
    return min(values)


@pytest.mark.parametrize("seed", range(9))
def test_sets_agree_with_enumeration(seed):
    rng, order, n = np.random.default_rng(seed), 1 + seed % 3, 5
    ends = [(0, 3), (-2, 3), (-4, -0.0), (0, np.inf), (-np.inf, 2), (-np.inf, np.inf)]
    bounds = np.array([ends[k] for k in rng.integers(len(ends), size=n)])
    bounds[2] = (1, 4) if seed % 4 == 0 else bounds[2]
    rows = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(2, n))])
    cost, sides = rng.normal(size=n), rng.uniform(2, 6, len(rows))
    m = gj.Model()
    x = m.first_stage("x", n, *bounds.T)
    m.add(rows @ x <= sides)
    m.add_sos(x, order)
    m.minimize(cost @ x)
    (group,) = as_problem(m).groups
    assert group.tape.columns == group.tape.inputs  # the rows bound every member, so the model stays linear
    result = gj.solve(m, **EXACT)
    assert result.objective == pytest.approx(best_window(cost, rows, sides, bounds, order), abs=1e-5)
    assert list(result.first_stage) == ["x"] and not result.recourse


def test_members_without_any_bound():
    m = gj.Model()
    x = m.first_stage("x", 2, lb=0)
    m.add(x[0] + 2 * x[1] >= 3e7)
    m.add(2 * x[0] + x[1] >= 4e7)
    m.add_sos(x)
    m.minimize(x.sum())
    result = gj.solve(m, **EXACT)
    assert result.status == "optimal" and result.first_stage["x"] == pytest.approx([3e7, 0], abs=1e-5)


def suppliers():
    """One supplier is contracted, and one of two spot markets is used in each scenario."""
    m = gj.Model()
    order = m.first_stage("order", 2, lb=0, ub=3, kind="integer")
    demand = m.parameter("demand", [3.0, 5.0])
    spot = m.recourse("spot", 2, lb=0, ub=[1, 5])
    m.add(order.sum() + spot.sum() >= demand)
    m.add_sos(order)
    m.add_sos([spot[0], spot[1]])
    m.minimize(order[0] + 1.1 * order[1] + 2 * spot[0] + 3 * spot[1])
    return m


@pytest.mark.parametrize("method", ["ngbd", "lr"])
def test_sets_in_both_stages(method):
    result = gj.solve(suppliers(), method, start={"order": [0, 2]}, **EXACT)
    assert result.status == "optimal" and result.objective == pytest.approx(6)
    assert list(result.recourse) == ["spot"] and result.first_stage["order"].tolist() == [3, 0]


def test_questions_need_only_the_users_variables():
    m = suppliers()
    assert gj.evaluate(m, {"order": [0, 2]}, **EXACT).objective == pytest.approx(2.2 + (2 + 9) / 2)
    assert gj.evaluate(m, {"order": [1, 2]}, **EXACT).status == "infeasible"
    value = gj.value_of_perfect_information(m, solution=gj.solve(m, **EXACT), **EXACT)
    assert value.value == pytest.approx(0, abs=1e-5)


def test_bad_sets_name_their_cause():
    m = gj.Model()
    x = m.first_stage("x", 3, lb=0, ub=1)
    m.minimize(x.sum())
    with pytest.raises(gj.ModelError, match="vector or list of variables"):
        m.add_sos(2 * x)
    with pytest.raises(gj.ModelError, match="order 0"):
        m.add_sos(x, 0)
    m.add_sos([x[0], gj.Model().first_stage("y")], name="mixed")
    with pytest.raises(gj.ModelError, match="SOS mixed holds y"):
        as_problem(m)

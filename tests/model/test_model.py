import cProfile
import pstats
from functools import reduce

import numpy as np
import pytest
from model_checks import lifted_cost

import gossip_jax as gj
from gossip_jax.model import as_problem


def test_layout_of_a_problem():
    m = gj.Model("plant")
    flow = m.recourse("flow", (2, 2), lb=0, ub=m.parameter("cap", [5.0, 6, 7]))
    count = m.first_stage("count", lb=0.5, ub=m.parameter("most", [4.5, 3.5, 9]), kind="integer")
    build = m.first_stage("build", 2, kind="binary")
    m.probabilities = [0.2, 0.8, 0.0]
    m.add(flow.sum(axis=1) <= 9 * build, name="open")
    m.maximize(flow.sum() - count)
    problem = as_problem(m)
    (group,) = problem.groups
    assert as_problem(problem) is as_problem(m)
    assert problem.maximize and problem.probabilities.tolist() == [0.2, 0.8, 0]
    assert problem.first_stage == (("count", (), 0), ("build", (2,), 1))
    assert group.recourse == (("flow", (2, 2), 3),)
    assert np.array(m.first_stage_bounds).tolist() == [[1, 0, 0], [3, 1, 1]]
    assert group.integer.tolist() == [True] * 3 + [False] * 4
    assert group.hi[:, 3].tolist() == [5, 6, 7] and len(group.lo) == len(group.rows.values) == 1
    assert group.column_names[4] == "flow[0,1]" and group.row_names == ["open[0]", "open[1]"]
    assert lifted_cost(group, np.ones(7)) == -3
    m.add([count <= 2, build[0] == build[1], count <= np.inf])
    assert as_problem(m).groups[0].rows.rows == 4


def test_checker_measures_each_kind_of_violation():
    m = gj.Model()
    n, x, y = m.first_stage("n", kind="integer"), m.recourse("x", ub=8), m.recourse("y")
    m.add(y == m.parameter("d", [1.0, 1000.0]))
    m.add(n <= 3)
    m.minimize(0 * gj.log(x) + y)
    points = [[1, 1, 1], [1.25, 1, 1], [4, 1, 1], [1, 10, 1], [1, 1, 999], [1, 0, 1], [1, 1, np.nan]]
    members = [0, 0, 0, 0, 1, 0, 0]
    cost, violation = as_problem(m).groups[0].check(np.tile(members, 9000), np.tile(points, (9000, 1)))
    np.testing.assert_allclose(violation, [0, 0.25, 0.25, 0.2, 1e-3, np.inf, np.inf] * 9000)
    assert cost[:5].tolist() == [1, 1, 1, 1, 999]


def entries(group):
    affines = [step.affine for step in group.tape.steps if hasattr(step, "affine")]
    return sum(len(affine.indices) for affine in (*affines, group.objective))


def test_a_python_sum_of_20_000_terms():
    m = gj.Model()
    x = m.recourse("x", 100, lb=0, ub=1)
    m.minimize(sum(list(x) * 200))
    (group,) = as_problem(m).groups
    assert group.objective.values.tolist() == [[200] * 100]
    assert group.check(np.zeros(1, int), np.full((1, 100), 0.5))[0][0] == 10_000


@pytest.mark.parametrize(
    ("step", "depth"),
    [
        (lambda e, x: gj.sin(e) + x, 1500),
        (lambda e, x: e + gj.sin(e + x) / 1000, 500),
        (lambda e, x: gj.maximum(e, x), 1100),
    ],
)
def test_deep_nests_need_no_recursion_and_stay_linear_in_size(step, depth):
    m, point = gj.Model(), np.random.default_rng(0).random(depth)
    nest = reduce(step, m.recourse("x", depth, lb=0, ub=1))
    m.minimize(nest)
    (group,) = as_problem(m).groups
    assert group.check(np.zeros(1, int), point[None])[0][0] == pytest.approx(reduce(step, point))
    assert lifted_cost(group, point) == pytest.approx(reduce(step, point))
    assert entries(group) < 25 * depth
    assert len(repr(nest)) < 500 and max(map(len, group.column_names)) <= 60


def test_building_makes_as_many_calls_for_100_000_scenarios_as_for_10():
    def calls(scenarios):
        with cProfile.Profile() as profile:
            m = gj.Model()
            d = m.parameter("d", np.random.default_rng(0).uniform(1, 2, (scenarios, 3)))
            x = m.recourse("x", (4, 3), lb=0, ub=d)
            m.add((d * x * x[::-1]).sum(axis=0) >= d)
            m.minimize((gj.exp(d * x)).sum())
            as_problem(m)
        return pstats.Stats(profile).total_calls

    calls(10)  # imports
    assert calls(100_000) <= calls(10)


FAULTS = {
    "parameter d: NaN in scenario 1": lambda m, x: m.parameter("d", [1, np.nan]),
    "parameter d must have a leading axis": lambda m, x: m.parameter("d", []),
    "parameter d must hold real numbers": lambda m, x: m.parameter("d", ["a", "b"]),
    "e has 3 scenarios, but parameter d has 2": lambda m, x: (
        m.parameter("d", [1, 2]),
        m.parameter("e", [1, 2, 3]),
    ),
    "z has crossed bounds": lambda m, x: m.recourse("z", lb=2, ub=1),
    "z has crossed bounds in scenario 1": lambda m, x: m.recourse("z", lb=m.parameter("d", [0, 2]), ub=1),
    "z has a NaN bound": lambda m, x: m.recourse("z", lb=np.nan),
    "1 in scenario 1 and at most 0.5 in scenario 0": lambda m, x: m.first_stage(
        "z", lb=(d := m.parameter("d", [0, 1])), ub=d + 0.5
    ),
    "bound of z depends on a variable": lambda m, x: m.recourse("z", ub=x),
    "bound of z does not broadcast": lambda m, x: m.recourse("z", ub=[1, 2]),
    "z has kind 'real'": lambda m, x: m.recourse("z", kind="real"),
    "z has shape -1": lambda m, x: m.recourse("z", shape=-1),
    "duplicate name x": lambda m, x: m.parameter("x", [1]),
    "sum to 1.1": lambda m, x: setattr(m, "probabilities", [0.5, 0.6]),
    "must not be negative": lambda m, x: setattr(m, "probabilities", [1.5, -0.5]),
    "each of the 3 scenarios": lambda m, x: (
        setattr(m, "probabilities", [0.5, 0.5]),
        m.parameter("d", [1, 2, 3]),
    ),
    "constraint c has NaN": lambda m, x: m.add(np.nan * x <= 1, name="c"),
    "constraint c has an infinite value": lambda m, x: m.add(x >= np.inf, name="c"),
    "objective has NaN in scenario 1": lambda m, x: m.minimize(x * gj.log(m.parameter("d", [1, -1]))),
    "divides by zero in scenario 0": lambda m, x: m.minimize(x / m.parameter("d", [0, 1])),
    "overflows": lambda m, x: m.minimize(1e200 * (1e200 * x)),
    "must be a scalar": lambda m, x: m.minimize(x * np.ones(2)),
    "must be a comparison": lambda m, x: m.add(x + 1),
    "y, a variable of another model": lambda m, x: m.add(x <= gj.Model().recourse("y")),
    "parameter of another model": lambda m, x: m.add(x <= gj.Model().parameter("d", [1, 2])),
    "gj.from_pyomo": lambda m, x: as_problem("model"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_names_its_cause(message):
    m = gj.Model()
    x = m.first_stage("x", lb=0, ub=1)
    m.minimize(x)
    with pytest.raises(gj.ModelError, match=message):
        FAULTS[message](m, x)
        as_problem(m)

import math

import numpy as np
import pytest
from workflow_cases import newsvendor

import gossip_jax as gj
from gossip_jax.model import as_problem
from gossip_jax.solvers.scip import solve_scenario
from gossip_jax.solvers.scip_baseline import solve_extensive, solve_file


def one_variable(objective, lb, ub):
    m = gj.Model()
    x = m.first_stage("x", lb=lb, ub=ub)
    m.minimize(objective(x))
    return m, x


@pytest.mark.parametrize(
    ("function", "lb", "ub"),
    [
        (lambda x: x**3 - x, -1, 1),
        (lambda x: (x - 1000.5) ** 2, 1000, 1001),
        (lambda x: 1 / x + x**-2, -3, -1),
        (lambda x: x / (1 + x**2), -3, 3),
        (lambda x: x - gj.sqrt(x) + x**1.5, 0, 2),
        (lambda x: x * gj.exp(x), -3, 1),
        (lambda x: x - gj.log(x), 0.1, 3),
        (gj.xlogx, 0, 1),
        (lambda x: gj.sin(x) + gj.cos(2 * x), 0, 6),
        (lambda x: x / 2 - gj.tanh(x), -1, 3),
        (lambda x: gj.arctan(x) - x / 2 + gj.arcsin(x / 4) * gj.arccos(x / 4) / 9, -3, 3),
        (lambda x: gj.ceil(x) - 1.5 * x + gj.where(x <= 2, gj.cosh(x - 1), 3), 0.5, 3.5),
        (lambda x: gj.sqrt(x**2 + 1) + x * gj.log(x / (x + 2)), 0.1, 3),
        (lambda x: gj.maximum(x, 1 - x) - abs(x) / 2, -1, 2),
    ],
)
def test_every_operation_reaches_scip(function, lb, ub):
    status, objective, bound = solve_extensive(as_problem(one_variable(function, lb, ub)[0]), 0, 1e-6)
    expected = function(np.linspace(lb, ub, 60_001)).min()
    assert status == "optimal" and (objective, bound) == pytest.approx((expected, expected), abs=1e-5)


def test_probabilities_and_maximising():
    model, _ = newsvendor((20, 90), maximize=True, probabilities=(0.9, 0.1))
    assert solve_extensive(as_problem(model))[1:] == pytest.approx((60, 60))


def test_an_unused_term_keeps_its_domain():
    model, _ = one_variable(lambda x: x + 0 * gj.sqrt(x - 1), -5, 5)
    assert solve_extensive(as_problem(model)).objective == pytest.approx(1)


def test_shared_operands_do_not_blow_up():
    def nest(x):
        for _ in range(40):
            x = 0.5 * (gj.sin(x) + gj.cos(x))
        return x

    verdict = solve_extensive(as_problem(one_variable(nest, 0, 1)[0]))
    assert verdict.objective == pytest.approx(nest(0.5), abs=1e-5)


def test_infeasible_unbounded_and_out_of_time():
    model, x = one_variable(lambda x: x, None, 1)
    assert solve_extensive(as_problem(model)) == ("unbounded", None, -math.inf)
    model.add(x**2 <= -1)
    assert solve_extensive(as_problem(model)) == ("infeasible", None, math.inf)
    pooling = as_problem(gj.testlib.load("pooling1", 3))
    assert solve_extensive(pooling, time_limit=0) == ("time_limit", None, -math.inf)
    assert solve_extensive(pooling).objective == pytest.approx(-274.68153, rel=1e-3)


def test_one_scenario_over_a_box_with_a_cost_and_a_cutoff():
    (group,) = as_problem(newsvendor()[0]).groups  # member 2 has a demand of 50
    box = np.array([10.0]), np.array([40.0])
    bound, point = solve_scenario(group, 2, *box)
    assert (bound, *point) == pytest.approx((-120, 40, 40))
    bound, point = solve_scenario(group, 2, *box, cost=np.array([5.0]))
    assert (bound, *point) == pytest.approx((20, 10, 10))
    assert solve_scenario(group, 2, *box, cutoff=-130)[0] == -130
    assert solve_scenario(group, 2, np.array([101.0]), np.array([102.0])) == (math.inf, None)


def test_a_stopped_scenario_gives_a_valid_bound_and_a_finished_one_a_checked_point():
    problem = as_problem(gj.testlib.load("pooling1", 1))
    (group,), box = problem.groups, problem.first_stage_bounds
    assert solve_scenario(group, 0, *box, stop=lambda: True)[0] < -281
    bound, point = solve_scenario(group, 0, *box, rel_gap=1e-6)
    cost, violation = group.check(np.array([0]), point[None])
    assert (bound, cost[0]) == pytest.approx((-280, -280), rel=1e-5) and violation[0] <= 1e-6


def test_scips_bound_is_not_used_where_a_base_of_zero_may_be_optimal():
    m = gj.Model()
    x = m.first_stage("x", lb=0, ub=1)
    on = m.recourse("on", lb=0, ub=2, kind="integer")
    k = m.recourse("k", kind="binary")
    p = m.recourse("p", lb=0.5, ub=2.5)
    m.add(x <= 3 * on)
    m.minimize(6.5 * (x - 1) ** (k + 1) - 8.7 * x**p + 7.5 * on - 0.1 * k + 0.6 * x)
    result = gj.solve(m, "lr", subsolver="scip")
    assert result.status == "optimal" and result.bound <= -6.5


def test_scips_bound_is_not_used_where_it_would_keep_a_logarithm_from_its_minimum():
    (group,) = as_problem(one_variable(lambda x: gj.log(x) + x, 1e-12, 1)[0]).groups
    assert solve_scenario(group, 0, np.zeros(1), np.ones(1))[0] <= math.log(1e-12)
    assert solve_scenario(group, 0, np.full(1, 0.5), np.ones(1))[0] == pytest.approx(math.log(0.5) + 0.5)


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        ("x <= 4", ("optimal", 8, 8)),
        ("x <= -1", ("infeasible", None, -math.inf)),
        ("x >= 1", ("unbounded", None, math.inf)),
    ],
)
def test_a_file_is_answered_in_its_own_sense(row, verdict, tmp_path):
    path = tmp_path / "model.lp"
    path.write_text(f"Maximize\n 2 x\nSubject To\n {row}\nEnd\n")
    assert solve_file(str(path), 0, 1e-9, None) == verdict

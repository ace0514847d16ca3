"""Convexity, outer approximation and big-M rows."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from sketches import Sketch, native
from solving_cases import DISCRETE, MIXED, assert_solved

import gossip_jax as gj
from gossip_jax.lifted.convexity import nonconvex_terms
from gossip_jax.lifted.lift import lift
from gossip_jax.methods.lagrangian.steps.local_dual import LocalDual
from gossip_jax.methods.presets import STEP_NAMES
from gossip_jax.model import as_problem

VARIABLES = {"x": (0.5, 3), "y": (-2, 2), "b": (0, 1), "t": (None, None)}


@pytest.mark.parametrize(
    ("objective", "rows", "convex"),
    [
        ("exp(x + y**2) - log(x)", [], True),
        ("2*x**2 + 2*x*y + y**2", [], True),
        ("x**2 + 3*x*y + y**2", [], False),
        ("exp(x - y**2)", [], False),
        ("(exp(y) - 1)**2", [], False),
        ("x + y", ["sqrt(x) >= y**2"], True),
        ("x + y", ["x**2 + y**2 >= 1"], False),
        ("x + y", ["x**2 + y**2 == 1"], False),
        ("t", ["t == 1/x + y**4"], True),
        ("-t", ["t == 1/x + y**4"], False),
        ("b*y + x**3", [], True),
        ("y**3", [], False),
    ],
)
def test_convexity_is_proved_where_the_rules_of_composition_show_it(objective, rows, convex):
    problem = as_problem(native(Sketch(objective, VARIABLES, rows, integer=["b"])))
    with np.errstate(all="ignore"):
        assert nonconvex_terms(lift(problem, problem.groups[0], np.arange(1))).any() != convex


def test_a_convex_problem_needs_neither_branching_nor_bounds():
    rng, m = np.random.default_rng(0), gj.Model()
    a, b, x = rng.normal(size=(30, 12)), 50 * rng.normal(size=30), m.first_stage("x", 12)
    m.minimize(((a @ x - b) ** 2).sum())
    result, optimum = gj.solve(m), np.linalg.lstsq(a, b)[1][0]
    assert result.status == "optimal" and result.bound <= optimum <= result.objective * (1 + 1e-9)
    assert result.stats.nodes == result.stats.steps["outer_approximation"].successes == 1


def test_the_local_multipliers_close_a_convex_two_stage_problem_at_its_root():
    target, m = np.random.default_rng(0).normal(size=(12, 2)), gj.Model()
    x, y = m.first_stage("x", 2), m.recourse("y", 2)
    m.minimize(((x + y - m.parameter("target", target)) ** 2 + y**2).sum())
    result, optimum = gj.solve(m, "lr"), target.var(axis=0).sum() / 2
    assert result.status == "optimal" and result.bound <= optimum <= result.objective * (1 + 1e-9)
    assert result.stats.counts["first-stage nodes"] == result.stats.steps["local_dual"].successes == 1


@pytest.mark.parametrize("seed", range(3))
def test_outer_approximation_finds_the_best_integers(seed):
    rng, m = np.random.default_rng(seed), gj.Model()
    a, b, x = rng.normal(size=(7, 5)), 3 * rng.normal(size=7), m.first_stage("x", 5, -2, 3, "integer")
    m.add(gj.exp(x / 2).sum() <= 6)
    m.minimize(((a @ x - b) ** 2).sum())
    grid = np.array(list(itertools.product(range(-2, 4), repeat=5)))
    optimum = ((grid[np.exp(grid / 2).sum(axis=1) <= 6] @ a.T - b) ** 2).sum(axis=1).min()
    result = gj.solve(m)
    assert result.status == "optimal" and result.stats.steps["outer_approximation"].successes == 1
    assert result.bound <= optimum + 1e-9 and result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("off", [(), STEP_NAMES])
@pytest.mark.parametrize("big", [1e7, 1e11])
def test_a_binary_that_is_nearly_zero_switches_nothing_on(big, off):
    m = gj.Model()
    on, flow = m.first_stage("on", 2, kind="binary"), m.first_stage("flow", 2, lb=0)
    m.add(flow <= big * on)
    m.add(flow.sum() >= 9)
    m.minimize(20 * on[0] + 7 * on[1] + gj.sqrt(flow[0]) + flow[1] ** 2 / 4)
    result = gj.solve(m, off=off, node_limit=200)
    assert result.status == "optimal" and result.objective == pytest.approx(23, rel=1e-3)


@pytest.mark.parametrize("sketch", [DISCRETE, MIXED])
def test_noa_visits_fewer_points_than_there_are(sketch):
    result = gj.solve(native(sketch), "noa")
    assert_solved(sketch, result)
    assert result.method == "noa" and 0 < result.stats.counts["primal problems"] < 11
    assert result.stats.counts["master MILPs"] > 0


@pytest.mark.parametrize(("off", "status"), [([], "optimal"), (["best_tangents"], "node_limit")])
def test_tangents_at_the_best_point_close_a_product_of_many_powers(off, status):
    """At the optimum each `x` is its `power` times the product's term, which is 5, or else at its bound."""
    power, m = np.random.default_rng(0).uniform(0.05, 0.5, 40), gj.Model()
    best, x = np.clip(5 * power, 1, 10), m.first_stage("x", 40, 1, 10)
    m.minimize(x.sum() + 5 * np.prod(best**power) * (x**-power).prod())
    result = gj.solve(m, off=["tree_obbt", *off], start={"x": best}, node_limit=20, rel_gap=1e-5)
    assert result.status == status and result.bound <= best.sum() + 5 == pytest.approx(result.objective)


def test_a_try_at_the_local_multipliers_ends_when_its_bound_stops_rising():
    limits = SimpleNamespace(nodes=0)
    scenarios = SimpleNamespace(count=2, runtime=SimpleNamespace(limits=limits))
    is_futile = LocalDual()._judge(SimpleNamespace(scenarios=scenarios, bounds=SimpleNamespace(upper=10.0)))
    verdicts = []
    for nodes, bound in (5, -np.inf), (20, 2.0), (30, 2.0), (40, 6.0), (80, 6.1):
        limits.nodes = nodes
        verdicts.append(is_futile(bound))
    assert verdicts == [False, False, False, False, True]

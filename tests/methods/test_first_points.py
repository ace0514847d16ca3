"""The steps that find a good point early, each on a model that has none or a poor one without it."""

import itertools
from unittest.mock import Mock

import numpy as np
import pytest
from solving_cases import retune

import gossip_jax as gj
from gossip_jax.lifted import structure
from gossip_jax.lifted.lift import lift
from gossip_jax.methods import driver
from gossip_jax.methods.diagnosis import rays
from gossip_jax.methods.presets import STEP_NAMES
from gossip_jax.methods.primal import WarmStarts
from gossip_jax.methods.primal.inputs import completed
from gossip_jax.methods.primal.whole_nlp import _mended
from gossip_jax.methods.state import GlobalBounds
from gossip_jax.model import as_problem


def only(*names):
    return {"off": [name for name in STEP_NAMES if name not in names], "space": "full"}


def chain(switches, length=12):
    """Return a model whose states follow a curved recurrence, with binaries that allow its controls."""
    m = gj.Model()
    x, u = m.first_stage("x", length + 1, -5, 5), m.first_stage("u", length, 0, 2)
    m.add(x[0] == 0)
    m.add(x[1:] == x[:-1] + 0.3 * gj.sin(x[:-1]) + u**2)
    if switches:
        on = m.first_stage("on", length, kind="binary")
        m.add(u <= 2 * on)
        m.add(on.sum() <= 3)
    m.minimize(((x - 2) ** 2).sum() + u.sum())
    return m


@pytest.mark.parametrize("switches", [False, True])
def test_a_model_with_slow_lps_has_a_point_before_its_first_node(switches, monkeypatch):
    assert gj.solve(chain(switches), node_limit=1, **only("first_minimum")).objective is None
    monkeypatch.setattr(structure, "_SLOW", 10)
    result = gj.solve(chain(switches), node_limit=1, **only("first_minimum"))
    assert result.objective < 20  # doing nothing costs 52


def test_slow_lps_are_not_spent_on_heuristics_or_trials_at_the_root(monkeypatch):
    def linear_programs():
        result = gj.solve(chain(switches=True), node_limit=2, space="full")
        return result.stats.counts["linear programs"]

    usual = linear_programs()
    monkeypatch.setattr(structure, "_SLOW", 10)
    assert linear_programs() < usual


def test_a_search_that_ends_infeasible_gets_a_second_try(monkeypatch):
    m = gj.Model()
    z, y = m.first_stage("z", lb=0.5, ub=9), m.recourse("y", lb=0, ub=9)
    m.add(z * y == m.parameter("d", [2.0, 2.0]))
    m.minimize(z + y**2)
    retune(monkeypatch, "sample_start", iterations=1)
    assert gj.solve(m, "lr", node_limit=1, **only("sample_start")).objective == pytest.approx(3)


def test_recourse_that_just_fails_the_checker_is_mended():
    m = gj.Model()
    z, y = m.first_stage("z", lb=1, ub=9), m.recourse("y", lb=0, ub=9)
    m.add(z * y**2 == m.parameter("d", [2.0, 8.0, 18.0]))
    m.minimize(z + y)
    problem = as_problem(m)
    members = np.arange(3)
    system = lift(problem, problem.groups[0], members)
    inputs = np.array([[2, 1], [2, 2 + 1e-4], [2, 4]])  # exact, near and far
    mended = system.inputs_of(_mended(system, completed(system, members, inputs)))
    assert mended == pytest.approx(np.array([[2, 1], [2, 2], [2, 4]]), abs=1e-7)


def test_a_point_that_is_far_away_but_on_no_ray_lets_the_search_go_on(monkeypatch):
    monkeypatch.setattr(rays, "_RUNAWAY", 0.0)
    monkeypatch.setattr(rays, "escapes", Mock(return_value=False))
    monkeypatch.setattr(GlobalBounds, "prove", lambda *given: None)  # so no bound is in sight
    result = gj.solve(chain(switches=False, length=3), node_limit=20, **only("successive_lp"))
    assert result.status in ("node_limit", "stalled") and rays.escapes.called


def partition(size=16):
    """Return a model that splits a graph with random weights in two, and its least cost by enumeration."""
    weight = np.triu(np.random.default_rng(0).normal(size=(size, size)), 1)
    m = gj.Model()
    side = m.first_stage("side", size, kind="binary")
    m.add(side.sum() == size // 2)
    m.minimize(side @ weight @ side)
    sides = np.array([s for s in itertools.product((0, 1), repeat=size) if sum(s) == size // 2])
    return m, np.einsum("ki,ij,kj->k", sides, weight, sides).min()


def test_sub_problems_improve_a_point_and_leave_the_bound_alone(monkeypatch):
    m, least = partition()
    retune(monkeypatch, "sub_problems", after=0, share=np.inf, nodes=20)
    retune(monkeypatch, "random_costs", after=0)
    result = gj.solve(m, **only("random_costs", "sub_problems"))
    assert result.stats.steps["sub_problems"].successes > 0
    assert result.bound <= least + 1e-9 and result.objective == pytest.approx(least, rel=1e-3)
    for limit in 7, 20, 40:
        cut_short = gj.solve(m, node_limit=limit, **only("random_costs", "sub_problems"))
        assert cut_short.status in ("node_limit", "optimal") and cut_short.stats.nodes <= limit


def test_random_costs_give_a_tree_its_first_point(monkeypatch):
    m, least = partition()
    assert gj.solve(m, node_limit=3, **only()).objective is None
    retune(monkeypatch, "random_costs", after=0)
    assert gj.solve(m, node_limit=3, **only("random_costs")).objective >= least - 1e-9


def plants(count=10, scenarios=12):
    """Return a design in which the first scenario needs little, and no other needs the most of everything."""
    random = np.random.default_rng(0)
    demand = random.uniform(2, 7, (scenarios, 2))
    demand[0] = 1
    demand[[5, 9]] = [[9, 1], [1, 9]]
    m = gj.Model()
    built = m.first_stage("built", (2, count // 2), kind="binary")
    made = m.recourse("made", built.shape, 0, 9)
    m.add(made <= random.uniform(3, 5, built.shape) * built)
    m.add(made.sum(axis=1) >= m.parameter("demand", demand))
    m.minimize((random.uniform(4, 8, built.shape) * built).sum() + 0.01 * (made**2).sum())
    return m


def test_a_sample_pays_the_expected_cost_of_its_first_stage(monkeypatch):
    m = gj.Model()
    built = m.first_stage("built", 2, kind="binary")
    made = m.recourse("made", lb=1, ub=2)
    m.add(made <= 2 * built.sum())
    m.minimize(m.parameter("price", [1.0, 9.0, 9.0]) * built[0] + 3 * built[1] + made**2)
    retune(monkeypatch, "sample_design", after=1e-9, after_each=0, budget=1e17)
    options = only("sample_design", "successive_lp", "diving")
    result = gj.solve(m, "lr", callback=lambda progress: progress.objective is not None, **options)
    assert result.stats.steps["sample_design"].calls == 1 and result.objective == pytest.approx(4)


@pytest.mark.parametrize("method", ["ngbd", "lr"])
def test_a_samples_design_is_repaired_for_the_scenarios_outside_it(method, monkeypatch):
    best = gj.solve(plants(), "extensive").objective
    retune(monkeypatch, "sample_design", after=1, after_each=0, budget=1e8)
    result = gj.solve(
        plants(),
        method,
        callback=lambda progress: progress.objective is not None,
        **only("sample_design", "successive_lp", "diving"),
    )
    assert result.stats.steps["sample_design"].calls == 1
    assert result.objective == pytest.approx(best, rel=0.02)


def test_a_scenario_of_another_structure_borrows_a_start(monkeypatch):
    import pyomo.environ as pyo

    def scenario(name):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var([0, 1], bounds=(0, 5))
        m.curve = pyo.Constraint(expr=m.y[0] * m.y[1] + (m.y[0] ** 2 if name == "b" else 0) >= 1 + m.x)
        m.cost = pyo.Objective(expr=m.y[0] + m.y[1] - m.x)
        return m

    borrowed = []

    def search(self, contender):
        lender, borrower = self.scenarios.blocks
        x = completed(lender.system, np.zeros(1, int), np.array([[0.5, 1.5, 2.5]]))
        self._primal.accept(WarmStarts([x, borrower.best], [np.ones(1, bool), np.zeros(1, bool)]))
        borrowed.extend(borrower.system.inputs_of(borrower.best)[0])

    monkeypatch.setattr(driver.Driver, "_search", search)
    gj.solve(gj.from_pyomo([scenario("a"), scenario("b")], first_stage=["x"]), "lr", off=STEP_NAMES)
    assert borrowed == [0.5, 1.5, 2.5]


def test_an_open_design_is_tried_once_beside_a_poor_plan(monkeypatch):
    retune(monkeypatch, "open_design", effort=0, effort_each=0)
    result = gj.solve(
        plants(), "lr", start={"built": np.ones((2, 5))}, **only("open_design", "successive_lp")
    )
    assert result.status == "optimal" and result.stats.steps["open_design"].calls == 1

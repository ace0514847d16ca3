"""NGBD's master tree, which serves first stages with too many points to list."""

import numpy as np
import pytest
import random_designs
from listed_designs import plants, queues
from sketches import native

import gossip_jax as gj
from gossip_jax.methods.benders.cut_table import CutTable
from gossip_jax.methods.state import Cuts

UNLISTED = {"method": "ngbd", "off": "enumerated_master", "rel_gap": 1e-6}


def test_a_lane_gets_the_cuts_that_it_violates_in_place_of_its_slackest():
    table = CutTable(columns=np.arange(2), slots=2)
    table.add(Cuts(np.array([0.0, -1.0, np.nan]), np.array([[1.0], [3.0], [1.0]])), bounds_value=True)
    table.add(Cuts(np.array([-2.0]), np.array([[1.0]])), bounds_value=False)
    assert [table.value(np.array([z])) for z in (0.25, 1.0, 3.0)] == [0.25, 2, np.inf]
    slots = np.array([[1, 0], [1, 0], [1, 2]])
    points = np.array([[0.25, 0.25], [1.0, 1.0], [3.0, 8.0]])
    assert table.exchange(slots, points, np.full(3, 0.1), count=1).tolist() == [False, True, True]
    assert slots.tolist() == [[1, 0], [1, 2], [3, 2]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("kind", "most"), [("binary", 1), ("integer", 4)])
def test_it_finds_the_optimum_of_an_enumeration(seed, kind, most):
    model, optimum = plants(seed, kind, most)
    result = gj.solve(model, **UNLISTED)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert max(progress.bound for progress in result.history) <= optimum + 1e-6
    assert "master MILPs" not in result.stats.counts


def test_it_proves_that_no_point_is_left():
    m = gj.Model()
    x, y = m.first_stage("x", 7, kind="binary"), m.recourse("y", lb=0, ub=0.4)
    m.add(2 * x.sum() + y * y == m.parameter("odd", [7.0, 7.1]))
    m.minimize(x.sum() + y)
    assert gj.solve(m, **UNLISTED).status == "infeasible"


def test_it_closes_a_covering_problem_with_fifty_binaries():
    random, m = np.random.default_rng(0), gj.Model()
    cover = random.uniform(0, 1, (4, 50))
    x, short = m.first_stage("x", 50, kind="binary"), m.recourse("short", 4, 0, 20)
    m.add(cover @ x + short >= m.parameter("need", random.uniform(4, 9, (6, 4))))
    m.minimize(random.uniform(1, 2, 50) @ x + 6 * short.sum())
    ours, highs = (gj.solve(m, method, rel_gap=1e-4) for method in ("ngbd", "extensive"))
    assert ours.status == "optimal" and ours.objective == pytest.approx(highs.objective, rel=2e-4)
    assert ours.bound <= highs.objective and ours.stats.counts["first-stage points"] < 1000


@pytest.mark.parametrize("seed", range(4))
def test_cuts_on_independent_parts_keep_the_optimum(seed):
    model, optimum = queues(seed)
    result = gj.solve(model, **UNLISTED)
    assert result.stats.steps["independent_parts"].successes == 1
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert max(progress.bound for progress in result.history) <= optimum + 1e-6


def test_a_recourse_that_one_row_ties_together_has_no_parts():
    m = gj.Model()
    x, y = m.first_stage("x", 2, kind="binary"), m.recourse("y", 2, 0, 3)
    m.add([y <= 3 * x, y.sum() >= m.parameter("need", [1.0, 2.0])])
    m.minimize(x.sum() + gj.exp(y).sum())
    calls, _, successes = gj.solve(m, **UNLISTED).stats.steps["independent_parts"]
    assert (calls, successes) == (1, 0)


def test_a_round_whose_children_all_lie_outside_the_narrowed_region_is_no_error():
    model = native(random_designs.generate(1002).sketch)
    ours, whole = gj.solve(model, "ngbd", fbbt_rounds=2, abt_rounds=1), gj.solve(model, "extensive")
    assert ours.status == "optimal" and ours.objective == pytest.approx(whole.objective, rel=2e-3)

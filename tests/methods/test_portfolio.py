"""Several methods taking turns."""

from types import SimpleNamespace

import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved

import gossip_jax as gj
from gossip_jax.methods import auto, contenders, driver, portfolio
from gossip_jax.methods.contenders import Contender, Milestone, leader_and_next
from gossip_jax.runtime import detached


@pytest.fixture
def eager(monkeypatch):
    """Methods change places at nearly every check of the limits. This lists those that have begun."""
    for name, value in {"_TURN": 1, "_HEAD_START": 1, "_HEAD_START_EACH": 0}.items():
        monkeypatch.setattr(portfolio, name, value)
    for name, value in {"_LEVEL": 1, "_TRIAL": 1, "_TRICKLE": 1, "_HORIZON": 0}.items():
        monkeypatch.setattr(contenders, name, value)
    monkeypatch.setattr(auto, "_FIRST_LPS", 0)
    monkeypatch.setattr(driver, "choose_method", lambda scenarios, options: "lr")
    begun = []
    search = driver.Driver._search
    monkeypatch.setattr(
        driver.Driver, "_search", lambda self, own: begun.append(own.method) or search(self, own)
    )
    return begun


def contender(*history, **fields):
    return Contender("lr", print, history=[Milestone(), *(Milestone(*each) for each in history)], **fields)


def turn_of(*contenders):
    bounds = SimpleNamespace(lower=8.0, upper=10.0, abs_gap=0.0, tolerance=lambda value: 0.01)
    return contenders.index(leader_and_next(list(contenders), bounds, head_start=1)[1])


def test_the_forecast_follows_the_later_half_of_the_effort():
    assert contender((10, 0.0), (20, 6.0), (40, 8.0)).forecast(10.0, further=120) == pytest.approx(0.5)
    assert contender((10, 0.0), (20, 6.0), (40, 6.0)).forecast(10.0, further=120) == 4


def test_a_list_of_points_that_will_run_out_forecasts_the_end_whatever_the_bound():
    listing = contender((20, 6.0, 100), (40, 6.0, 80), master=SimpleNamespace(points_left=80))
    assert listing.forecast(10.0, further=90) == 0
    assert listing.forecast(10.0, further=70) == 4


def test_a_rival_that_is_ahead_of_the_leaders_own_start_gets_a_large_share():
    leader = contender((20, 2.0), (50, 6.0), (100, 8.0))
    assert turn_of(leader, contender((10, 3.0), (30, 3.0))) == 1
    assert turn_of(leader, contender((10, 1.0), (30, 1.0))) == 0


def test_a_rival_waits_until_its_share_covers_its_first_turn():
    leader = contender((50, 7.5), (100, 8.0))
    assert turn_of(leader, contender(first_turn=10)) == 1
    assert turn_of(leader, contender(first_turn=30)) == 0


@pytest.mark.parametrize(
    ("sketch", "methods"), [(DISCRETE, {"ngbd", "lr", "extensive"}), (MIXED, {"lr", "extensive"})]
)
def test_methods_that_take_turns_reach_the_optimum_and_repeat(sketch, methods, eager):
    first, second = (gj.solve(native(sketch), rel_gap=1e-5) for _ in range(2))
    assert_solved(sketch, first)
    assert set(eager) == methods and first.method in methods
    assert (first.bound, first.stats.nodes, first.method) == (second.bound, second.stats.nodes, second.method)
    assert sum(first.stats.phase_seconds.values()) == pytest.approx(first.stats.seconds, abs=0.05)


@pytest.mark.parametrize("nodes", [3, 10, 30])
def test_a_checkpoint_holds_the_leader_at_any_moment(nodes, eager, tmp_path):
    options = {"rel_gap": 1e-5, "checkpoint": tmp_path / "state.json", "checkpoint_interval": 0}
    stopped = gj.solve(native(DISCRETE), node_limit=nodes, **options)
    resumed = gj.solve(native(DISCRETE), **options)
    assert_solved(DISCRETE, resumed)
    assert stopped.stats.nodes <= nodes and resumed.history[0].bound >= stopped.bound - 1e-9


def test_a_method_that_makes_no_progress_is_overtaken(eager, monkeypatch):
    def idle(tree):
        runtime = tree.select().scenarios.runtime
        while True:
            runtime.counters.charge(10**6)
            runtime.limits.check()

    monkeypatch.setattr(driver, "branch_and_bound", idle)
    result = gj.solve(native(MIXED))
    assert_solved(MIXED, result)
    assert result.method == "extensive"


def test_our_tree_contends_with_highs_and_leaves_it_stopped(eager):
    random, m = np.random.default_rng(0), gj.Model()
    weights = np.triu(random.normal(size=(12, 12)), 1)
    x = m.first_stage("x", 12, kind="binary")
    m.minimize(x @ weights @ x + 0.1 * x.sum())
    grid = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
    optimum = (np.sum(grid @ weights * grid, axis=1) + 0.1 * grid.sum(axis=1)).min()
    result = gj.solve(m, "extensive", rel_gap=1e-6)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum)
    assert result.stats.steps["milp_solver"].calls == 1 and not detached.any_abandoned()

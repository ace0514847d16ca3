"""Limits and interrupts hold while a model is being set up, and long set-ups show their progress."""

import itertools
import threading

import numpy as np
import pytest
import scipy.sparse
from engines import backend_for

import gossip_jax as gj
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.methods.state.first_stage import distinct
from gossip_jax.model import as_problem
from gossip_jax.presolve.blocks.definitions import substitute
from gossip_jax.presolve.blocks.flat import Flat, Relation
from gossip_jax.presolve.trial import root_lp
from gossip_jax.runtime.limits import Limits
from gossip_jax.runtime.pacing import at_pauses, paced
from gossip_jax.solvers.highs import LinearRows
from gossip_jax.solvers.listing import feasible_points

TICK = 0.3  # seconds that pass at each look at the clock


@pytest.fixture
def fast_clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(Limits, "seconds", property(lambda limits: TICK * next(ticks)))


def many_scenarios(count=20_000):
    """Each scenario sells its demand at a price of 2."""
    m = gj.Model("many")
    made = m.first_stage("made", lb=0, ub=9)
    sold = m.recourse("sold", lb=0)
    m.add(sold <= made)
    m.add(sold <= m.parameter("demand", np.random.default_rng(0).uniform(1, 5, count)))
    m.maximize(2 * sold - made)
    return m


def test_paced_items_are_unchanged_and_pause_only_where_asked():
    pauses = []
    with at_pauses(lambda: pauses.append(1)):
        assert list(paced(range(5))) == list(range(5)) and not pauses
        assert list(paced(range(100))) == list(range(100)) and pauses
    pauses.clear()
    assert list(paced(range(100))) == list(range(100)) and not pauses


def test_a_limit_in_the_set_up_gives_a_result_that_claims_nothing(fast_clock, tmp_path):
    result = gj.solve(many_scenarios(), time_limit=2, checkpoint=tmp_path / "state.json")
    assert result.status == "time_limit" and "still being set up" in result.message
    assert (result.name, result.objective, result.bound) == ("many", None, np.inf)
    assert len(result.probabilities) == 20_000 and not (tmp_path / "state.json").exists()
    result.save(tmp_path / "result.json")
    assert str(gj.Result.load(tmp_path / "result.json")) == str(result)


def test_the_set_up_of_many_scenarios_is_shown_and_can_be_interrupted(fast_clock, capsys):
    seen = []

    def callback(progress):
        seen.append(progress.phase)
        return len(seen) == 3

    result = gj.solve(many_scenarios(), callback=callback, verbose=True)
    assert result.status == "interrupted" and seen == ["setup"] * 3 + ["done"]
    assert "setup, 0 nodes" in capsys.readouterr().err


def test_a_callbacks_error_in_the_set_up_is_raised(fast_clock):
    with pytest.raises(ZeroDivisionError):
        gj.solve(many_scenarios(), callback=lambda progress: 1 / 0)


def test_a_limit_does_not_reach_into_the_callback(fast_clock):
    counts = []
    result = gj.solve(
        many_scenarios(), time_limit=2, callback=lambda progress: counts.append(sum(paced([1] * 1000)))
    )
    assert result.status == "time_limit" and set(counts) == {1000}


def long_sum(count=300):
    m = gj.Model()
    x = m.first_stage("x", shape=count, lb=-1, ub=2)
    m.add(x.sum() >= 1)
    m.minimize(sum(gj.sin(x[k] * (1 + k % 7)) for k in range(count)))
    return m


def long_chain(count=300):
    m = gj.Model()
    feed = m.first_stage("feed", shape=count, lb=0, ub=1)
    level = 1.0
    for k in range(count):
        level = 0.9 * level + 0.1 * gj.sin(level + feed[k])
    m.minimize(level)
    return m


def many_blocks(count=100):
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=3)
    flow = m.first_stage("flow", shape=count, lb=0, ub=2)
    m.add(size * flow >= np.linspace(1, 2, count))
    m.minimize(count * size + gj.sqrt(flow).sum())
    return m


@pytest.mark.parametrize("build", [long_sum, long_chain, many_blocks])
def test_an_interrupt_at_any_pause_gives_a_sound_result_and_leaves_the_model_whole(build, fast_clock):
    seen = []
    whole = gj.solve(build(), node_limit=3, threads=1, callback=seen.append)
    pauses = sum(progress.phase == "setup" for progress in seen)
    assert pauses > 100
    for last in np.linspace(0, pauses + 20, 12).astype(int):
        model, calls = build(), itertools.count()
        result = gj.solve(model, threads=1, callback=lambda _, c=calls, n=last: next(c) >= n)
        assert result.status in ("interrupted", "optimal") and result.bound <= whole.objective
        assert next(calls) <= last + 5
        if last < pauses // 4:
            again = gj.solve(model, node_limit=3, threads=1)
            assert (again.objective, again.bound) == (whole.objective, whole.bound)


def test_a_limit_in_the_diagnosis_keeps_the_verdict(fast_clock):
    m = gj.Model()
    x = m.first_stage("x", lb=0, ub=1)
    m.add(x * m.recourse("y", lb=0, ub=1) >= m.parameter("need", np.linspace(0, 2, 10_000)))
    result = gj.solve(m, callback=lambda progress: progress.bound == np.inf)
    assert result.status == "infeasible" and "stopped before it found out why" in result.message


def test_presolves_trial_programs_run_where_a_limit_can_halt_them(monkeypatch):
    threads = set()
    run = Kernels.run

    def noted(*given):
        threads.add(threading.current_thread())
        return run(*given)

    problem = as_problem(long_sum(400))
    monkeypatch.setattr(Kernels, "run", noted)
    with backend_for() as backend:
        root_lp(lift(problem, problem.groups[0], np.arange(1)), backend)
    assert threads and threading.current_thread() not in threads


def test_a_long_row_is_not_copied_for_each_of_its_variables(monkeypatch):
    m = gj.Model()
    x = m.first_stage("x", shape=200, lb=0, ub=2)
    m.add(x.sum() >= 1)
    m.minimize(np.arange(1.0, 201) @ x)
    (group,) = as_problem(m).groups
    flat = Flat(group, group.written)
    monkeypatch.setattr(Relation, "excess", lambda relation: pytest.fail("the row was copied"))
    assert substitute(flat, set()) == {}


def test_the_masters_rows_are_made_distinct_without_a_dense_table():
    rng = np.random.default_rng(0)
    table = rng.choice([0.0, 0.0, -2.0, -1.0, 1.0], (300, 5))
    rows = distinct(LinearRows(scipy.sparse.csr_array(table[:, :3]), table[:, 3], table[:, 4]))
    assert np.array_equal(
        np.column_stack([rows.matrix.toarray(), rows.lo, rows.hi]), np.unique(table, axis=0)
    )
    wide = scipy.sparse.csr_array(([1.0, 1.0], [7, 7], [0, 1, 2]), (2, 10**12))
    assert distinct(LinearRows(wide, np.zeros(2), np.ones(2))).matrix.shape == (1, 10**12)


def test_a_first_stage_with_many_rows_and_columns_is_not_listed():
    size = 10**5  # as a dense table, its rows would take 80 GB
    rows = LinearRows(scipy.sparse.eye_array(size, format="csr"), np.zeros(size), np.ones(size))
    assert feasible_points(rows, np.zeros(size), np.ones(size)) is None

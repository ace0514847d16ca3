"""Limits and interrupts hold while a model is being set up, and long set-ups show their progress."""

import itertools

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.pacing import at_pauses, paced

TICK = 0.3  # seconds that pass at each look at the clock


@pytest.fixture
def fast_clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(Budget, "seconds", property(lambda budget: TICK * next(ticks)))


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

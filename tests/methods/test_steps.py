"""The option `off`, and the choice of method."""

from pathlib import Path

import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved, endless

import gossip_jax as gj
from gossip_jax.methods.presets import STEP_NAMES


@pytest.mark.parametrize(
    ("sketch", "method"),
    [(DISCRETE, "ngbd"), (DISCRETE, "noa"), *((MIXED, m) for m in ("lr", "mlr", "extensive"))],
)
def test_with_every_step_off_a_solve_is_still_right(sketch, method):
    result = gj.solve(native(sketch), method, off=STEP_NAMES)
    assert_solved(sketch, result)
    assert {step.calls for step in result.stats.steps.values()} == {0}


def test_one_step_can_be_turned_off_and_the_summary_shows_the_others():
    on, off = (gj.solve(native(DISCRETE), "ngbd", off=names) for names in ((), "enumerated_master"))
    assert on.stats.steps["enumerated_master"].successes == 1
    assert off.stats.steps["enumerated_master"].calls == 0
    on, off = on.summary(steps=True), off.summary(steps=True)
    assert "enumerated_master" in on and "successes" in off and "enumerated_master" not in off


@pytest.mark.parametrize(
    ("off", "message"), [(["obbt", "sieve"], "'sieve'.*obbt.*screening"), (3, "list of")]
)
def test_an_unknown_step_is_refused_with_the_known_ones(off, message):
    with pytest.raises(gj.OptionError, match=message):
        gj.solve(native(DISCRETE), off=off)


def linear(scenarios):
    m = gj.Model()
    x, y = m.first_stage("x", lb=0), m.recourse("y", 10, lb=0)
    m.add(x + y.sum() >= m.parameter("demand", np.linspace(0, 1, scenarios)))
    m.minimize(x + np.arange(4, 14) @ y)
    return m


def wide_integers():
    m = gj.Model()
    x, y = m.first_stage("x", 3, 0, 100, "integer"), m.recourse("y", 3, -1, 1)
    m.minimize(gj.sin(x @ y) + m.parameter("slope", np.arange(9.0)) * y.sum())
    return m


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (endless(scenarios=1), "extensive"),
        (endless(), "lr"),
        (endless(integer=True), "ngbd"),
        (wide_integers(), "lr"),
        (linear(1000), "extensive"),
    ],
)
def test_the_choice_of_method(model, method):
    assert gj.solve(model, node_limit=0).method == method


def test_a_linear_model_is_one_lp():
    result = gj.solve(linear(1001))
    assert result.status == "optimal" and result.first_stage["x"] == pytest.approx(0.75, abs=2e-3)
    assert result.stats.nodes == result.stats.steps["lp_solver"].successes == 1


def test_the_manual_names_every_step():
    pages = "".join(path.read_text() for path in Path(__file__).parents[2].glob("docs/*.md"))
    assert [name for name in STEP_NAMES if f"`{name}`" not in pages] == []

"""Saving a solve and resuming it."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import pytest
from sketches import Sketch, native
from solving_cases import DISCRETE, MIXED, assert_solved, child_environment, retune

import gossip_jax as gj
from gossip_jax.methods.benders.enumeration import Enumeration
from gossip_jax.methods.presets import STEP_NAMES

SAVED = Path(__file__).parent / "data" / "checkpoint_v1.json"
SAVED_MODEL = Sketch(
    "x + 2*b - 3*y",
    {"b": (0, 1), "x": (0, 4), "y": (0, 3)},
    ["2*y <= x + d", "x - 4*b <= 1"],
    first=["b", "x"],
    integer=["b", "y"],
    data={"d": [0.5, 2.0]},
)

KILLED = """
import os, signal, sys
import gossip_jax as gj
from sketches import native
from solving_cases import MIXED

seen = []
def kill(progress):
    seen.extend([progress] * (progress.objective is not None))
    if len(seen) > 1:
        os.kill(os.getpid(), signal.SIGKILL)
options = {"rel_gap": 1e-7, "off": "two_stage_nlp", "checkpoint_interval": 0}  # or it closes at once
gj.solve(native(MIXED), "lr", callback=kill, checkpoint=sys.argv[1], **options)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


def peek(sketch, path):
    return gj.solve(native(sketch), checkpoint=path, time_limit=0)


def test_resuming_after_a_kill(path):
    child = subprocess.run([sys.executable, "-c", KILLED, path], env=child_environment(), timeout=120)
    assert child.returncode == -signal.SIGKILL
    saved = peek(MIXED, path)
    assert saved.stats.nodes == 0 and saved.objective is not None and saved.bound > -100
    assert_solved(MIXED, gj.solve(native(MIXED), "lr", checkpoint=path))


@pytest.mark.parametrize(
    ("sketch", "methods"),
    [(DISCRETE, ["ngbd"]), (MIXED, ["lr"]), (DISCRETE, ["lr", "ngbd", "mlr", "extensive"])],
)
def test_many_short_solves_add_up_to_one(sketch, methods, path):
    results = []
    for turn in range(20):
        method = methods[turn % len(methods)]
        results.append(gj.solve(native(sketch), method, checkpoint=path, node_limit=2 + 3 * turn**2))
        if results[-1].status != "node_limit":
            break
    assert_solved(sketch, results[-1])
    bounds = [result.bound for result in results]
    assert len(results) > 1 and bounds == sorted(bounds)
    assert peek(sketch, path).status == "optimal"


def test_a_resumed_enumeration_has_a_forecast_before_its_first_master(path, monkeypatch):
    assert gj.solve(native(DISCRETE), "ngbd", rel_gap=0.5, checkpoint=path, off=STEP_NAMES).gap > 1e-3
    retune(monkeypatch, "obbt", after=0, fewest_points=0)
    rounds, forecast = [], Enumeration.visits_left.fget

    def watched(search):
        rounds.append(len(search.rounds))
        return forecast(search)

    monkeypatch.setattr(Enumeration, "visits_left", property(watched))
    assert_solved(DISCRETE, gj.solve(native(DISCRETE), "ngbd", checkpoint=path))
    assert rounds[0] == 0


@pytest.mark.parametrize(("sketch", "method"), [(DISCRETE, "ngbd"), (MIXED, "lr")])
def test_a_smaller_gap_reopens_what_a_wider_one_discarded(sketch, method, path):
    assert gj.solve(native(sketch), method, rel_gap=0.5, checkpoint=path, off=STEP_NAMES).gap > 1e-3
    assert_solved(sketch, gj.solve(native(sketch), method, checkpoint=path))


@pytest.mark.parametrize(
    "other",
    [
        DISCRETE,
        replace(MIXED, data={"d": [2.0, 3.0, 4.500001]}),
        replace(MIXED, probabilities=(0.25, 0.5, 0.25)),
        replace(MIXED, maximize=True),
        replace(MIXED, integer=[]),
    ],
)
def test_another_models_file_is_refused_and_kept(other, path):
    peek(MIXED, path)
    before = path.read_bytes()
    with pytest.raises(gj.StorageError, match="another model"):
        peek(other, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"bound": "-inf"', '"bound": 1e9'), "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3"),
        (lambda text: json.dumps({"my": "notes"}), "not a gossip-jax checkpoint"),
    ],
)
def test_a_damaged_file_is_refused_and_kept(damage, message, path):
    peek(MIXED, path)
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(gj.StorageError, match=message):
        peek(MIXED, path)
    assert path.read_text() == text


def test_an_unwritable_path_is_refused_before_solving(path):
    seen = []
    with pytest.raises(gj.StorageError, match="no folder"):
        gj.solve(native(MIXED), checkpoint=path / "state.json", callback=seen.append)
    assert not seen


def test_a_failed_save_costs_neither_the_solve_nor_its_result(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with pytest.warns(RuntimeWarning, match="cannot write") as caught:
        result = gj.solve(
            native(MIXED),
            checkpoint=folder / "state.json",
            checkpoint_interval=0,
            callback=lambda progress: shutil.rmtree(folder, ignore_errors=True),
        )
    assert_solved(MIXED, result)
    assert len(caught) == 1


def test_version_1_still_loads(path):
    shutil.copy(SAVED, path)
    saved = peek(SAVED_MODEL, path)
    assert saved.status == "time_limit" and saved.objective is not None and saved.bound > -100
    assert_solved(SAVED_MODEL, gj.solve(native(SAVED_MODEL), "lr", checkpoint=path))


def rewritten_model(demand=2.0):
    """Its norm, entropy and waves were laid out otherwise in version 1, and its digits were contracted."""
    m = gj.Model()
    b, x = m.first_stage("b", 3, kind="binary"), m.first_stage("x", lb=0.5, ub=3)
    y = m.recourse("y", lb=0.5, ub=4)
    m.add(x * y <= b @ [1, 2, 4] + m.parameter("d", [0.5, demand]))
    waves = gj.apply(lambda t: jnp.sinh(t / 2) - jnp.cosh(t / 3) + jnp.tan(t / 4), y)
    m.minimize(b @ [1, 2, 4] + gj.sqrt(x**2 + y**2) + y * gj.log(y / x) + waves - 2 * x * y)
    return m


def test_version_1_resumes_a_model_that_is_now_rewritten(path):
    shutil.copy(SAVED.with_name("checkpoint_v1_rewritten.json"), path)
    with pytest.raises(gj.StorageError, match="another model"):
        gj.solve(rewritten_model(2.5), checkpoint=path, time_limit=0)
    for version in 1, 2:  # the first look saves it again
        assert json.loads(path.read_text())["version"] == version
        saved = gj.solve(rewritten_model(), checkpoint=path, time_limit=0)
        assert (saved.objective, saved.bound) == pytest.approx((-1.6379727, -10.407838))
    assert gj.solve(rewritten_model(), checkpoint=path).objective == pytest.approx(-4.41731, rel=1e-3)

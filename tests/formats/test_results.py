import json
from dataclasses import asdict, replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.figure  # noqa: F401  (old releases warn as they load, which no test should catch)
import numpy as np
import pytest
from workflow_cases import HOSTILE, made_up, without_point

import gossip_jax as gj
from gossip_jax.result import Stats

SAVED = Path(__file__).with_name("data") / "result_v1.json"


def hostile():
    return made_up(
        name=HOSTILE,
        message=HOSTILE,
        first_stage={HOSTILE: np.ones(2)},
        stats=Stats(1.0, 1, {HOSTILE: 1.0}, {}),
    )


@pytest.mark.parametrize(
    "result", [made_up(), without_point(), hostile()], ids=["point", "no point", "names"]
)
def test_a_result_loads_as_it_was_saved(result, tmp_path):
    result.save(tmp_path / "r.json")
    data = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert (data["format_version"], data["status"], data["objective"]) == (3, result.status, result.objective)
    assert (float(data["bound"]), float(data["gap"])) == (result.bound, result.gap)
    again = gj.Result.load(tmp_path / "r.json")
    np.testing.assert_equal(asdict(again), asdict(result))
    assert again.status is result.status


def test_a_file_of_version_1_still_loads():
    np.testing.assert_equal(asdict(gj.Result.load(SAVED)), asdict(made_up()))


def test_the_entries_of_version_3_are_fixed(tmp_path):
    """The file follows the records' fields, so a change to those must come with a new version."""
    made_up(stats=Stats(1.0, 1, {}, {}, {"step": gj.StepStats(1, 0.5, 0)})).save(tmp_path / "r.json")
    data, old = json.loads((tmp_path / "r.json").read_text()), json.loads(SAVED.read_text())
    assert data.keys() == {*old, "rel_gap", "scenario_names", "parameters"}
    assert data["history"] == old["history"]
    assert data["stats"].keys() == {*old["stats"], "steps", "kernel_seconds", "compile_seconds", "lane_fill"}
    assert data["stats"]["steps"] == {"step": {"calls": 1, "seconds": 0.5, "successes": 0}}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a saved result"),
        ({"format_version": 4}, "version 4.*upgrade"),
        ({"status": "great"}, "damaged.*great"),
        ({"bound": None}, "damaged.*expected a number"),
        ({"stats": {}}, "damaged.*no entry 'seconds'"),
        ({"first_stage": []}, "damaged"),
        ({"maximize": "no"}, "damaged.*maximize"),
        ({"probabilities": {"dtype": "float64", "shape": [1], "data": [1]}}, "damaged.*1 scenarios"),
    ],
)
def test_a_damaged_file_is_refused(change, cause, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(gj.StorageError, match=cause):
        gj.Result.load(tmp_path / "r.json")


def test_the_summary_has_the_bounds_the_decision_and_the_phases():
    lines = [" ".join(line.split()) for line in str(made_up()).splitlines()]
    expected = ["plant: time_limit", "objective 12.5", "lower bound 10", "gap 20%", "build [[1 0] [0 1]]"]
    assert set(lines) >= {*expected, "size 0.3"}
    assert lines[-2:] == ["primal 1.50 s 75%", "master 0.50 s 25%"]
    assert repr(without_point()) == "<Result 'plant': infeasible, objective none, bound inf, gap inf>"


def test_a_long_first_stage_shows_what_is_not_zero():
    text = str(made_up(first_stage={f"x[{k}]": np.array(float(k == 400)) for k in range(500)}))
    assert "x[400]" in text and "499 more, all zero" in text and "x[0]" not in text


def test_names_stay_text_in_the_summary_and_in_html():
    shown = r"[/bold] <script>&amp; $\frac{$ \x1b[2J\nné"
    assert str(hostile()).count(shown) == 4
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(hostile()._repr_html_())
    assert "script" not in tags and "".join(texts).count(shown) == 4


def test_the_plot_shows_the_history_and_the_scenarios(tmp_path):
    bounds, scenarios, gap = hostile().plot(tmp_path / "r.png").axes  # as mathtext the name would not parse
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_equal(bounds.lines[0].get_ydata(), [np.nan, np.nan, 12.5, 12.5])
    np.testing.assert_equal(bounds.lines[1].get_ydata(), [np.nan, 4, 10, 10])
    assert gap.lines[0].get_ydata()[-1] == 20
    assert scenarios.lines[0].get_ydata().tolist() == [10, 12, 16]


def test_the_plot_has_plain_ticks_and_the_target_gap(tmp_path):
    history = (gj.Progress(0.1, "", -116.0, -116.2, 1), gj.Progress(0.2, "", -116.0, -116.0000000001, 2))
    result = made_up(objective=-116.0, bound=-116.0000000001, history=history, rel_gap=1e-3)
    _, _, gap = result.plot(tmp_path / "r.png").axes
    assert [tick.get_text() for tick in gap.get_yticklabels()] == ["\u22640.01%", "0.1%", "1%"]
    assert gap.lines[1].get_label() == "target, 0.1%" and gap.lines[1].get_ydata()[0] == 0.1
    bounds, *_ = replace(result, history=history[1:]).plot(tmp_path / "r.png").axes
    assert max(len(tick.get_text()) for tick in bounds.get_yticklabels()) <= len("-116.05")


@pytest.mark.filterwarnings("error")
def test_plots_of_many_equal_scenarios_and_of_no_point(tmp_path):
    many = made_up(scenario_objectives=np.full(100, 12.5), probabilities=np.full(100, 0.01), bound=12.5)
    bars = many.plot(tmp_path / "many.svg").axes[1].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1)
    assert without_point().plot(tmp_path / "none.pdf").axes[1].texts[0].get_text() == "no point found"
    with pytest.raises(gj.OptionError, match=r"must end in \.png"):
        many.plot(tmp_path / "many.doc")

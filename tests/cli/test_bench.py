import json
import math
import runpy
import sys
from pathlib import Path

import pytest
from workflow_cases import HOSTILE

from gossip_jax.cli import main
from gossip_jax.cli.bench import report, runs
from gossip_jax.cli.bench.runs import FAILED, Comparison, Job, Run

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def outcome(objective, bound, status="optimal", seconds=2.0, scenarios=3, maximize=False):
    return Run(status, seconds, scenarios, maximize, objective, bound, "ngbd", 300.0)


def test_a_case_beside_scip_and_a_failed_row(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("broken.py").write_text("import os\nos._exit(9)")
    outputs = ["--output", "b.json", "--markdown", "b.md", "--plot", "b.png"]
    code = main(["bench", "reliability1:8", "broken.py", "--scip", *outputs])
    good, bad = json.loads(Path("b.json").read_text(), parse_constant=pytest.fail)["rows"]
    for run in (good["ours"], good["scip"]):
        assert run["status"] == "optimal" and run["objective"] == pytest.approx(-0.9466777, rel=1e-3)
        assert run["seconds"] > 0 and 20 < run["megabytes"] < 4000
    assert code == 1 and bad["ours"]["status"] == FAILED and "exit code 9" in capsys.readouterr().err
    assert "| reliability1 | 8 |" in Path("b.md").read_text() and Path("b.png").stat().st_size


def test_an_interrupt_keeps_the_finished_rows_and_scip_gets_a_multiple(tmp_path, monkeypatch, capsys):
    jobs = []

    def measure(job):
        jobs.append(job)
        if job.scenarios == 9:
            raise KeyboardInterrupt
        return outcome(1.0, 1.0)

    monkeypatch.setattr(runs, "measure", measure)
    assert main(["bench", "pump1:3,9", "--scip-factor", "4", "--output", str(tmp_path / "b.json")]) == 130
    assert (jobs[1].method, jobs[1].time_limit) == ("scip", 8.0)
    assert (
        len(json.loads((tmp_path / "b.json").read_text())["rows"]) == 1 and "pump1" in capsys.readouterr().out
    )


@pytest.mark.parametrize(
    ("ours", "scip", "agrees"),
    [
        (outcome(10.0, 9.0), outcome(9.5, 8.0), True),
        (outcome(10.0, 9.0), outcome(8.9, 8.0), False),
        (outcome(9.0, 10.0, maximize=True), outcome(10.1, 11.0, maximize=True), False),
        (outcome(9.0, 10.0, maximize=True), outcome(None, 9.5, maximize=True), True),
        (outcome(None, math.inf, "infeasible"), outcome(8.9, 8.0), False),
        (outcome(None, math.inf, "infeasible"), outcome(None, math.inf, "infeasible"), True),
    ],
)
def test_brackets_that_do_not_overlap_are_reported(ours, scip, agrees):
    assert bool(report.problems(Comparison(Job("pump1"), ours, scip))) != agrees


def test_names_stay_text_in_the_table_and_the_plot(tmp_path):
    rows = [Comparison(Job(HOSTILE + "|"), outcome(1.0, 1.0), outcome(1.0, 0.5, "time_limit"))]
    assert r"\[/bold\] \<script\>" in report.as_table(rows, markdown=True)
    assert "\x1b" not in report.as_table(rows)
    report.plot(rows, tmp_path / "b.png")


def script(name, arguments, answer, monkeypatch):
    """The exit code of a script in benchmarks/ when each run gives `answer(job)`."""
    monkeypatch.setattr(runs, "measure", answer)
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(BENCHMARKS / name))["main"]()


@pytest.mark.parametrize(("bound", "code"), [(0.5, 0), (1.5, 1)])
def test_a_race_counts_what_each_closes_and_fails_on_a_disagreement(
    bound, code, tmp_path, monkeypatch, capsys
):
    for name in "a.nl", "a.col", "b.py", "notes.txt":
        (tmp_path / name).touch()

    def answer(job):
        return outcome(2.0, bound, "time_limit") if job.method == "scip" else outcome(1.0, 1.0)

    assert script("race.py", [str(tmp_path)], answer, monkeypatch) == code
    assert "Closed, of 2: gossip-jax 2, SCIP 0" in capsys.readouterr().out


@pytest.mark.parametrize(("bound", "code"), [(4.0, 0), (5.5, 1)])
def test_agreement_uses_the_best_recorded_point(bound, code, tmp_path, monkeypatch):
    line = {"case": "pump1", "scenarios": 1, "objective": 7.0, "bound": None, "known_feasible": 5.0}
    (tmp_path / "pumps.jsonl").write_text(json.dumps(line))
    assert script("agreement.py", [str(tmp_path)], lambda job: outcome(6.0, bound), monkeypatch) == code

import os
import sys
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from file_cases import NL, objective_nl, written

import gossip_jax as gj
from gossip_jax.cli import main
from gossip_jax.cli.ampl_options import given_options


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr("gossip_jax.cli.ampl.configure_cache", lambda enabled: None)


def test_pyomo_runs_the_solver_and_loads_its_answer(monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.room = pyo.Constraint(expr=m.x + 2 * m.n <= 5.5)
    m.other = pyo.Var(range(2), bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.other, sos=1, weights={0: 1.0, 1: 2.5})
    m.most = pyo.Constraint(expr=m.other[0] + 2 * m.other[1] >= 1.5)
    m.area = pyo.Objective(expr=m.x * m.n, sense=pyo.maximize)
    solver = pyo.SolverFactory("asl:gossip-jax")
    answer = solver.solve(m, options={"rel_gap": 1e-6, "cache": False, "subsolver": "forest"})
    assert pyo.check_optimal_termination(answer) and "objective 3.5" in answer.solver.message
    assert (m.x.value, m.n.value) == (pytest.approx(3.5, rel=1e-5), 1)
    assert m.other[0].value == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "options", "code", "said"),
    [
        (objective_nl("o0 v0 v1"), [], 0, "optimal; objective -18"),
        (objective_nl("o0 v0 v1", bounds="0 2 1"), [], 200, "infeasible"),
        (objective_nl("o0 v0 v1", bounds="3"), [], 300, "unbounded"),
        (NL, ["time_limit=0"], 472, "time limit"),
        (objective_nl("o48 v0 v1"), [], 500, "m.nl, line 12: operator o48 (atan2) is not supported"),
    ],
    ids=["optimal", "infeasible", "unbounded", "limit", "refused"],
)
def test_result_codes(content, options, code, said):
    written("m.nl", content)
    assert main(["m", "-AMPL", *options]) == 0
    message, *_, last = Path("m.sol").read_text().splitlines()
    assert said in message and last == f"objno 0 {code}"


@pytest.mark.parametrize("has_point", [True, False])
def test_a_time_limit_with_a_point_is_worded_as_jump_looks_for_it(has_point, monkeypatch):
    solve = gj.solve

    def cut_short(*given, **options):
        result = replace(solve(*given, **options), status=gj.Status.time_limit)
        return result if has_point else replace(result, objective=None)

    monkeypatch.setattr(gj, "solve", cut_short)
    written("m.nl", NL)
    assert main(["m", "-AMPL"]) == 0
    message, *_, last = Path("m.sol").read_text().splitlines()
    assert ("time limit, feasible solution" in message) == has_point
    assert last == f"objno 0 {402 if has_point else 472}"


def test_the_answer_repeats_ampls_options():
    written("a.b.nl", objective_nl("o1 v0 v1").replace("g3 1 1 0", "g3 2 3 0 1e-07"))
    assert main(["a.b", "-AMPL"]) == 0
    assert Path("a.b.sol").read_text().split("\n\n")[1].split("\n") == [
        *("Options", "5", "2", "3", "0", "0", "0", "2", "2", "1e-07", "-9.0", "9.0", "objno 0 0", "")
    ]


def test_arguments_override_the_environment(monkeypatch):
    monkeypatch.setenv("gossip_jax_options", "TimeLim 5  gap = 0.1\nmethod=lr checkpoint='a b' wantsol=1")
    monkeypatch.setenv("gossip-jax_options", "method=mlr")
    assert given_options(["time_limit=7", "first_stage=x[1, 2],y", "off", "a,b", "threads 2"]) == {
        "time_limit": 7,
        "rel_gap": 0.1,
        "method": "mlr",
        "checkpoint": "a b",
        "first_stage": ["x[1, 2]", "y"],
        "off": ["a", "b"],
        "threads": 2,
    }


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("m.nl -AMPL time_limt=1", "did you mean 'time_limit'"),
        ("m.nl -AMPL time_limit=soon", "time_limit is 'soon'"),
        ("m.nl -AMPL time_limit", "expected NAME=VALUE"),
        ("m.nl -AMPL time_limit=", "expected NAME=VALUE"),
        ("absent -AMPL", "cannot read absent.nl"),
        ("-AMPL", "needs a model"),
        ("m.nl", "gossip-jax solve m.nl"),
    ],
)
def test_a_bad_call_gets_no_answer(words, cause, capsys):
    written("m.nl", NL)
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err and not Path("m.sol").exists()


def test_the_options_are_listed(capsys):
    assert main(["-="]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert {"time_limit", "first_stage"} < set(listed) and not {"callback", "comm", "start"} & set(listed)

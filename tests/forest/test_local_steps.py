"""Each step that looks for points by a local solver, with the steps that could stand in for it turned off."""

from dataclasses import replace

import numpy as np
import pytest
from sketches import Sketch, faults, native
from solving_cases import retune

import gossip_jax as gj
from gossip_jax.model import as_problem
from gossip_jax.nlp import ipopt, uno

SEARCHES = {
    *("diving", "successive_lp", "far_starts", "neighbours", "interior_point", "host_nlp"),
    *("nlp_diving", "initial_values", "sample_start", "two_stage_nlp"),
    *("open_design", "polish"),
}
# The least is 3, at (1, 1, 1), by the inequality of the means.
CURVE = Sketch("x + y + z", dict.fromkeys("xyz", (0.1, 5)), ["x*y*z == 1", "exp(x - y) + z**2 == 2"])
DEMAND = np.linspace(1, 3, 30)


def only(*names):
    return {"off": sorted(SEARCHES - set(names)), "space": "full"}


@pytest.fixture(autouse=True)
def eager_host(monkeypatch):
    retune(monkeypatch, "host_nlp", after=0)


def tracking(demand=DEMAND):
    """y = d / z, so the cost z + E[d^2] / z^2 is least at z^3 = 2 E[d^2]."""
    m = gj.Model()
    z, y = m.first_stage("z", lb=0.5, ub=9), m.recourse("y", lb=0, ub=9)
    m.add(z * y == m.parameter("d", demand))
    m.minimize(z + y**2)
    return m, (2 * np.mean(demand**2)) ** (1 / 3)


def assignment(size=3):
    """Jobs go to machines whose cost is concave and then steep in their load."""
    m, random = gj.Model(), np.random.default_rng(1)
    put = m.first_stage("put", (size + 1, size), kind="binary")
    load = m.first_stage("load", size, 0, 30)
    m.add(put.sum(axis=1) == 1)
    m.add(load + 0.1 * gj.sin(load) == random.uniform(1, 3, size + 1) @ put)
    m.minimize((gj.sqrt(load + 1) + 0.1 * load**2).sum() + (random.random(put.shape) * put).sum())
    return m


@pytest.mark.parametrize("name", ["interior_point", "host_nlp"])
def test_it_finds_the_point_on_a_curve(name, monkeypatch):
    assert gj.solve(native(CURVE), node_limit=3, **only()).objective is None
    retune(monkeypatch, name, after=0)
    result = gj.solve(native(CURVE), node_limit=3, **only(name))
    assert result.objective == pytest.approx(3, abs=1e-5) and not faults(CURVE, result, 3)


def test_a_nonlinear_dive_chooses_the_integers(monkeypatch):
    name = "nlp_diving"
    best = gj.solve(assignment(), rel_gap=0.01).objective
    assert gj.solve(assignment(), node_limit=3, **only()).objective is None
    retune(monkeypatch, name, after=0, grace=2)
    runs = [gj.solve(assignment(), node_limit=3, **only(name)) for _ in range(2)]
    assert runs[0].objective == runs[1].objective == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("allowed", [True, False])
def test_ipopt_is_used_only_where_it_is_installed_and_allowed(allowed, monkeypatch):
    called = []
    monkeypatch.setattr(ipopt, "installed", lambda: True)
    monkeypatch.setattr(ipopt, "solve", lambda *given: called.append(1) or uno.solve(*given))
    counts = gj.solve(native(CURVE), node_limit=3, ipopt=allowed, **only("host_nlp")).stats.counts
    assert (bool(called), "Ipopt solves" in counts, "Uno solves" in counts) == (allowed, allowed, not allowed)


@pytest.mark.parametrize("name", ["sample_start", "two_stage_nlp"])
def test_the_whole_problem_is_solved_locally(name):
    m, best = tracking()
    helpers = ["successive_lp"] * (name == "two_stage_nlp")
    result = gj.solve(m, method="lr", rel_gap=0.01, **only(name, *helpers))
    assert result.first_stage["z"] == pytest.approx(best, abs=1e-5) and result.stats.steps[name].successes


def test_a_problem_too_large_for_one_program_takes_the_sample_s_first_stage(monkeypatch):
    retune(monkeypatch, "sample_start", largest=200)
    result = gj.solve(tracking()[0], method="lr", rel_gap=0.1, **only("sample_start", "successive_lp"))
    assert result.stats.steps["sample_start"].successes == 1


def test_initial_values_choose_the_basin():
    m = gj.Model()
    x = m.first_stage("x", lb=-20, ub=20)
    m.minimize(gj.cos(x) + 0.01 * x)
    problem = as_problem(m)
    started = replace(problem, groups=(replace(problem.groups[0], start=np.array([[9.0]])),))
    result = gj.solve(started, node_limit=0, **only("initial_values"))
    assert result.first_stage["x"] == pytest.approx(3 * np.pi - np.arcsin(0.01), abs=1e-5)


def test_the_polish_makes_a_loose_solve_s_plan_exact():
    m, best = tracking()
    rough, fine = (gj.solve(m, rel_gap=0.2, **only("successive_lp", *more)) for more in ([], ["polish"]))
    assert abs(rough.first_stage["z"] - best) > 1e-3
    assert fine.first_stage["z"] == pytest.approx(best, abs=1e-5) and fine.status == "optimal"


def test_the_polish_moves_the_recourse_under_an_integer_first_stage():
    m = gj.Model()
    n, y = m.first_stage("n", lb=1, ub=2, kind="integer"), m.recourse("y", lb=0, ub=5)
    m.minimize(100 + n + gj.exp(y) - m.parameter("d", DEMAND + 1) * y)
    rough, fine = (gj.solve(m, rel_gap=0.01, **only(*more)) for more in ([], ["polish"]))
    assert np.abs(rough.recourse["y"] - np.log(DEMAND + 1)).max() > 1e-3
    assert fine.recourse["y"] == pytest.approx(np.log(DEMAND + 1), abs=1e-5)

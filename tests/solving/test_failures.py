"""A failing subsolver may cost time or weaken the bound, and never falsifies it."""

import itertools

import highspy
import numpy as np
import pytest
from sketches import Sketch, native
from solving_cases import DISCRETE, MIXED, assert_solved, assert_sound

import gossip_jax as gj
from gossip_jax.forest.incumbents import query_of
from gossip_jax.forest.steps import slp
from gossip_jax.kernels import lane
from gossip_jax.methods.presets import STEP_NAMES

STATUS = highspy.HighsModelStatus
MILP_MASTER = ["enumerated_master"]
RUNS = [(MIXED, "extensive"), (MIXED, "lr"), (MIXED, "mlr"), (DISCRETE, "ngbd")]
LINEAR = Sketch(
    "3*a - 2*y - z",
    {"a": (0, 3), "y": (0, 5), "z": (0, 4)},
    ["2*y + 3*z <= d + 4*a", "2*y - z <= 1 + 3*a"],
    first=["a"],
    integer=["a", "y"],
    data={"d": [3.0, 6.5]},
)


def sabotage(monkeypatch, name, failure, every):
    """Replace every so-manyth call of a method of HiGHS. Returns the list of those that failed."""
    real, calls, failed = getattr(highspy.Highs, name), itertools.count(1), []

    def method(highs, *arguments):
        if next(calls) % every:
            return real(highs, *arguments)
        failed.append(name)
        return failure(real, highs)

    monkeypatch.setattr(highspy.Highs, name, method)
    return failed


def raising(real, highs):
    raise RuntimeError("injected")


def spoilt(change):
    def failure(real, highs):
        solution = real(highs)
        solution.row_dual = change(np.array(solution.row_dual))
        solution.col_value = change(np.array(solution.col_value))
        return solution

    return failure


FAILURES = {
    "exception": ("run", raising),
    "error status": ("getModelStatus", lambda real, highs: STATUS.kSolveError),
    "iteration limit": ("getModelStatus", lambda real, highs: STATUS.kIterationLimit),
    "NaN": ("getSolution", spoilt(lambda values: values * np.nan)),
    "wrong numbers": ("getSolution", spoilt(lambda values: 1.0 - 3 * values)),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_occasional_failures_of_highs_are_survived(failure, monkeypatch):
    failed = sabotage(monkeypatch, *FAILURES[failure], every=5)
    for sketch, method in [*RUNS, (LINEAR, "extensive")]:
        result = gj.solve(
            native(sketch), method, threads=1, node_limit=2000, off=MILP_MASTER, lp_engine="highs"
        )
        (assert_sound if failure == "wrong numbers" else assert_solved)(sketch, result)
    assert len(failed) > 10


@pytest.mark.parametrize("failure", ["exception", "NaN"])
def test_highs_never_working_leaves_a_valid_bound(failure, monkeypatch):
    failed = sabotage(monkeypatch, *FAILURES[failure], every=1)
    for sketch, method in RUNS:
        assert_sound(sketch, gj.solve(native(sketch), method, node_limit=30, ipopt=False, off=MILP_MASTER))
    assert failed


def test_a_false_claim_of_infeasibility_prunes_nothing(monkeypatch):
    failed = sabotage(monkeypatch, "getModelStatus", lambda real, highs: STATUS.kInfeasible, every=3)
    for sketch, method in [(MIXED, "extensive"), (MIXED, "lr"), (MIXED, "mlr"), (DISCRETE, "ngbd")]:
        assert_solved(sketch, gj.solve(native(sketch), method, threads=1, off="two_stage_nlp"))
    assert len(failed) > 10


def test_an_infeasible_milp_is_confirmed_without_presolve(monkeypatch):
    def failure(real, highs):
        return real(highs) if highs.getOptions().presolve == "off" else STATUS.kInfeasible

    sabotage(monkeypatch, "getModelStatus", failure, every=1)
    assert_solved(LINEAR, gj.solve(native(LINEAR), "extensive"))


@pytest.fixture
def crippled_simplex(monkeypatch):
    """With no room for its factors, it fails on every LP."""
    real = lane.Factors
    monkeypatch.setattr(lane, "Factors", lambda n, m, entries, room: real(n, m, entries, 0))


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_lanes_that_our_simplex_method_cannot_finish_go_to_highs(form, crippled_simplex, monkeypatch):
    monkeypatch.setenv("GOSSIP_JAX_KERNELS", form)
    for sketch, method in (DISCRETE, "ngbd"), (MIXED, "mlr"):
        result = gj.solve(native(sketch), method)
        assert_solved(sketch, result)
        assert result.stats.counts["second tries"] > result.stats.nodes / 4


@pytest.mark.parametrize("failure", ["exception", "NaN", "wrong numbers"])
def test_a_second_try_that_fails_too_leaves_a_valid_bound(failure, crippled_simplex, monkeypatch):
    failed = sabotage(monkeypatch, *FAILURES[failure], every=2)
    assert_sound(MIXED, gj.solve(native(MIXED), "extensive", node_limit=300))
    assert failed


def test_the_checker_refuses_what_a_local_search_gets_wrong(monkeypatch):
    def best_corner(kernels, system, multipliers, starts):
        query = query_of(system, starts.member, multipliers)
        corners.append(np.where(query.cost > 0, *query.box).T)
        return slp.Points(starts.member, corners[-1])

    corners = []
    monkeypatch.setattr(slp, "successive_lp", best_corner)
    result = gj.solve(native(MIXED), "extensive")
    assert_solved(MIXED, result)
    assert len(corners) > result.stats.steps["successive_lp"].successes


def test_scip_failing_leaves_the_work_to_the_forest(monkeypatch):
    pyscipopt = pytest.importorskip("pyscipopt")

    class Failing(pyscipopt.Model):
        def optimize(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    result = gj.solve(native(DISCRETE), "ngbd", subsolver="scip", off=set(STEP_NAMES) - {"scip_solver"})
    assert_solved(DISCRETE, result)
    assert result.stats.counts["delegated solves"] > 0

"""The guards against what HiGHS does without a word."""

import threading
import time
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
import scipy.sparse
from engines import backend_for
from sketches import native
from solving_cases import MIXED, assert_solved

import gossip_jax as gj
from gossip_jax.kernels.batch import single_steps as queries
from gossip_jax.kernels.batch.single_steps import Query
from gossip_jax.kernels.highs import lane_solver
from gossip_jax.kernels.highs.instances import own_scheduler
from gossip_jax.kernels.lane import LpOutcome
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime
from gossip_jax.solvers.highs import GrowingLp, LinearRows, solve_mip

NO_LIMIT = SimpleNamespace(seconds_left=np.inf, expired=lambda: False)


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with own_scheduler(), np.errstate(all="ignore"):
        yield


def at_least(matrix, lo):
    return LinearRows(
        scipy.sparse.csr_array(np.array(matrix, float)), np.array(lo, float), np.full(len(lo), np.inf)
    )


def as_lp(rows, hi, cost):
    lp = GrowingLp(np.zeros(len(hi)), np.array(hi, float), NO_LIMIT)
    assert lp.add(rows)
    return lp.minimise(np.array(cost, float), lp.lo, lp.hi)


def as_mip(rows, hi, cost):
    return solve_mip(
        rows, np.zeros(len(hi)), np.array(hi, float), np.array(cost, float), np.arange(len(hi)) == 0, NO_LIMIT
    )


@pytest.mark.parametrize("solve", [as_lp, as_mip])
class TestEntries:
    def test_a_tiny_entry_on_a_wide_column_counts(self, solve):
        assert -1e-6 < solve(at_least([[1, 1e-10]], [1]), [10, 1e10], [1, 0]).bound <= 1e-12

    def test_a_tiny_cost_on_a_wide_column_counts(self, solve):
        rows = at_least([[2, -1, 1, 0], [1, 2, -1, 1], [2, 1, 1, -3]], [0.5, 1, 3])
        assert solve(rows, [10, 1e11, 1e11, 5], [1, -2e-11, 1e-11, 1]).bound <= -1 + 1e-9

    def test_a_row_with_nan_is_left_out(self, solve):
        bound = solve(at_least([[1, np.nan], [1, 0]], [5, 2]), [10, 1], [1, 0]).bound
        assert bound == pytest.approx(2)

    def test_a_huge_entry_loses_no_other_row(self, solve):
        bound = solve(at_least([[1, 1e15], [1, 0]], [5, 2]), [10, 1], [1, 0]).bound
        assert bound == pytest.approx(2)

    def test_infeasibility(self, solve):
        assert solve(at_least([[1, 1]], [12]), [10, 1], [1, 0]).bound == np.inf


def test_a_row_of_small_entries_still_binds_a_milp():
    assert as_mip(at_least([[1e-8, 1e-8]], [3.5e-8]), [10, 1], [1, 0]).bound == pytest.approx(3)


def test_an_infeasible_milp_with_a_cutoff_is_confirmed_without_presolve(monkeypatch):
    real = highspy.Highs.getModelStatus

    def status(highs):
        return real(highs) if highs.getOptions().presolve == "off" else highspy.HighsModelStatus.kInfeasible

    monkeypatch.setattr(highspy.Highs, "getModelStatus", status)
    problem = (
        at_least([[1, 1]], [4.5]),
        np.zeros(2),
        np.full(2, 10.0),
        np.array([2.0, 3]),
        np.array([0, 1]) > 0,
    )
    assert solve_mip(*problem, NO_LIMIT, objective_bound=12.0).bound == pytest.approx(9)


def test_a_refused_row_is_not_recorded():
    lp = GrowingLp(np.zeros(2), np.ones(2), NO_LIMIT)
    assert not lp.add(at_least([[1, 1, 1]], [1]))
    assert not len(lp.rows.lo)


def test_a_lane_with_nan_fails_alone():
    structure = Structure(Pattern(np.array([0, 0]), np.array([0, 1]), (1, 2)), (), (), np.zeros(2, bool))
    rows = Rows(np.array([[np.nan, 1], [1, 1]]), np.full((1, 2), 0.5), np.ones((1, 2)))
    with backend_for("highs") as backend:
        query = Query(rows, Interval(np.zeros((2, 2)), np.ones((2, 2))), np.ones((2, 2)))
        proof = queries.solve(Kernels(structure, backend), query)
    assert proof.outcome.tolist() == [LpOutcome.FAILED, LpOutcome.OPTIMAL]
    assert proof.bound[1] == pytest.approx(0.5)


def test_each_solve_of_one_lp_gets_the_time_that_is_left():
    rng, clock = np.random.default_rng(0), SimpleNamespace(seconds_left=np.inf, expired=lambda: False)
    lp = GrowingLp(np.zeros(60), np.ones(60), clock)
    lp.add(at_least(rng.random((60, 60)), np.ones(60)))
    lp._highs.cbSimplexInterrupt.subscribe(lambda event: time.sleep(0.02))
    while lp._highs.getRunTime() < 1.2:
        lp.minimise(rng.random(60), lp.lo, lp.hi)
    lp._highs.cbSimplexInterrupt.clear()
    clock.seconds_left = 1.0
    assert lp.minimise(rng.random(60), lp.lo, lp.hi).points


def market_split():
    a = np.random.default_rng(0).integers(100, size=(6, 50))
    matrix, half = scipy.sparse.csr_array(np.hstack([a, np.eye(6), -np.eye(6)])), a.sum(axis=1) // 2 + 0.0
    binary = np.arange(62) < 50
    return LinearRows(matrix, half, half), np.zeros(62), np.where(binary, 1.0, 5000), 1.0 - binary, binary


def test_a_milp_cut_short_gives_its_dual_bound_and_not_its_objective():
    problem = market_split()
    answer = solve_mip(*problem, NO_LIMIT, mip_max_nodes=3)
    assert answer.bound <= 1e-9 and problem[3] @ answer.points[0] >= 1


def test_a_milp_is_interrupted_from_inside():
    asked = []
    clock = SimpleNamespace(seconds_left=30.0, expired=lambda: asked.append(0) or len(asked) > 3)
    assert solve_mip(*market_split(), clock).bound <= 1e-9
    assert 3 < len(asked) < 20


def test_each_worker_keeps_one_single_threaded_highs():
    with Runtime(threads=2) as runtime:
        seen = set(
            runtime.workers.map(lambda _: (threading.get_ident(), lane_solver._thread_highs()), range(20))
        )
    assert len(seen) == len({thread for thread, _ in seen}) == len({highs for _, highs in seen})
    assert all(highs.getOptions().threads == 1 for _, highs in seen)


def test_the_user_may_run_highs_with_another_thread_count():
    def users_own():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.addVar(0, 1)
        return highs.run()

    assert users_own() == highspy.HighsStatus.kOk
    statuses, real = [], highspy.Highs.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(highspy.Highs, "run", lambda highs: statuses.append(real(highs)))
        assert_solved(MIXED, gj.solve(native(MIXED), "lr"))
    assert highspy.HighsStatus.kError not in statuses
    assert users_own() == highspy.HighsStatus.kOk


def test_a_mip_without_integers_claims_no_bound_above_its_negative_optimum():
    answer = solve_mip(
        at_least([[-1, -1]], [-3]),
        np.zeros(2),
        np.full(2, 2.0),
        np.array([-2.0, -1.0]),
        np.zeros(2, bool),
        NO_LIMIT,
    )
    assert answer.bound <= -5
    assert answer.points[0] == pytest.approx([2, 1])


def test_tiny_and_nearly_fixed_columns_keep_a_milps_bound_and_point():
    """Minimise 1e8 x + y + 3 b with 1e8 x + y + 2 b >= 3.5, where y is all but fixed at 1."""
    lo, hi = np.array([0, 1 - 1e-7, 0]), np.array([1e-8, 1 + 1e-7, 1])
    answer = solve_mip(
        at_least([[1e8, 1, 2]], [3.5]),
        lo,
        hi,
        np.array([1e8, 1, 3]),
        np.array([False, False, True]),
        NO_LIMIT,
    )
    assert 4.5 - 1e-6 <= answer.bound <= 4.5
    np.testing.assert_allclose(answer.points[0], [0.5e-8, 1, 1], rtol=1e-5)

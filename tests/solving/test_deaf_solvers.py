"""A solve returns at its limit even while HiGHS goes on, and what was proven before stays proven."""

import subprocess
import sys
import threading

import highspy
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved, assert_sound, child_environment, market_split

import gossip_jax as gj
from gossip_jax.kernels.highs import lane_solver
from gossip_jax.runtime import detached
from gossip_jax.runtime.context import Runtime
from gossip_jax.solvers import highs as highs_models

RUNS = [(MIXED, "extensive"), (MIXED, "lr"), (DISCRETE, "ngbd"), (DISCRETE, "noa")]


@pytest.fixture(autouse=True)
def all_models_are_large(monkeypatch):
    monkeypatch.setattr(lane_solver, "LARGE_LP", -1)
    monkeypatch.setattr(highs_models, "LARGE_LP", -1)
    monkeypatch.setattr(highs_models, "LARGE_MIP", -1)
    monkeypatch.setattr(detached, "_PATIENCE", 0.0)


@pytest.mark.parametrize(("sketch", "method"), RUNS)
def test_detached_runs_give_the_same_answer(sketch, method):
    assert_solved(sketch, gj.solve(native(sketch), method, lp_engine="highs"))
    assert not detached.any_abandoned()


@pytest.mark.parametrize("heard", [0, 1, 2, 5])
@pytest.mark.parametrize(("sketch", "method"), RUNS)
def test_a_run_that_ignores_an_interrupt_is_left_behind(sketch, method, heard, monkeypatch):
    real = highspy.Highs.run
    released = threading.Event()
    runtimes = []
    threads = []

    def run(highs):
        threads.append(threading.current_thread())
        if len(threads) > heard:
            runtimes[0].limits.interrupted = True
            released.wait(60)
        return real(highs)

    enter = Runtime.__enter__
    monkeypatch.setattr(Runtime, "__enter__", lambda runtime: runtimes.append(runtime) or enter(runtime))
    monkeypatch.setattr(highspy.Highs, "run", run)
    try:
        result = gj.solve(native(sketch), method, rel_gap=1e-9, lp_engine="highs", threads=1)
        assert detached.any_abandoned() == (len(threads) > heard)
    finally:
        released.set()
        for thread in threads:
            thread.join()
    assert result.status == "interrupted" or (heard and result.status == "optimal")
    assert_sound(sketch, result)


def test_the_callback_hears_of_a_detached_searchs_points_on_the_calling_thread():
    threads = set()

    def callback(progress):
        threads.add(threading.current_thread())
        return progress.objective is not None

    result = gj.solve(market_split(), callback=callback, time_limit=60)
    assert result.status == "interrupted" and result.bound < result.objective
    assert threads == {threading.current_thread()}


CHILD = """
import sys, threading, highspy
from gossip_jax.cli import main
from gossip_jax.runtime.context import current_runtime
from gossip_jax.kernels.highs import instances as highs

def run(self):
    runtimes[0].limits.interrupted = True
    threading.Event().wait()

runtimes = []
detached_if = highs.detached_if
highs.detached_if = lambda is_large: runtimes.append(current_runtime.get()) or detached_if(True)
highspy.Highs.run = run
sys.argv[1:] = "solve knapsack_small --no-cache --quiet --solver-option lp_engine=highs".split()
sys.exit(main())
"""


def test_the_command_does_not_wait_for_such_a_run():
    child = subprocess.run(
        [sys.executable, "-c", CHILD], capture_output=True, text=True, env=child_environment(), timeout=100
    )
    assert child.returncode == 130 and "interrupted" in child.stdout

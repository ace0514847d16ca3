"""Limits, signals and callbacks end a solve promptly, with what it has proven."""

import itertools
import json
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from sketches import native
from solving_cases import (
    DISCRETE,
    MIXED,
    assert_solved,
    assert_sound,
    child_environment,
    endless,
    market_split,
)

import gossip_jax as gj
from gossip_jax.runtime.limits import Limits

RUNS = [(MIXED, "extensive"), (MIXED, "lr"), (MIXED, "mlr"), (DISCRETE, "ngbd")]
ENDLESS = {
    "extensive": (endless, "extensive"),
    "lr": (endless, "lr"),
    "ngbd": (lambda: endless(integer=True), "ngbd"),
    "milp": (market_split, "extensive"),
}


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("gossip-jax")]


@pytest.mark.parametrize("name", ENDLESS)
def test_time_limit(name):
    build, method = ENDLESS[name]
    model, start = build(), time.perf_counter()
    result = gj.solve(model, method, time_limit=1.5)
    assert result.status == "time_limit" and 1.5 <= time.perf_counter() - start < 1.5 + 2
    assert result.objective is None or result.bound < result.objective
    assert not workers()


@pytest.mark.parametrize("limit", ["time_limit", "node_limit"])
def test_a_limit_of_zero(limit):
    for sketch, method in RUNS:
        result = gj.solve(native(sketch), method, **{limit: 0})
        assert result.status == limit and result.stats.nodes == 0
        assert_sound(sketch, result)


@pytest.mark.parametrize("nodes", [1, 2, 3, 7, 20])
def test_node_limit(nodes):
    for sketch, method in RUNS:
        result = gj.solve(native(sketch), method, rel_gap=1e-9, node_limit=nodes)
        assert result.status in ("node_limit", "optimal") and result.stats.nodes <= nodes
        assert_sound(sketch, result)


def test_node_limit_holds_inside_highs():
    assert gj.solve(market_split(), node_limit=20, time_limit=60).status == "node_limit"


@pytest.mark.parametrize(("sketch", "method"), RUNS[1:])
def test_stopping_in_any_phase_keeps_what_is_proven(sketch, method):
    seen = []
    assert_solved(sketch, gj.solve(native(sketch), method, callback=seen.append))
    assert all(isinstance(progress, gj.Progress) for progress in seen)
    phases = dict.fromkeys(progress.phase for progress in seen[:-1])
    assert len(phases) >= 3
    for phase in phases:
        result = gj.solve(
            native(sketch), method, callback=lambda progress, last=phase: progress.phase == last
        )
        assert result.status in ("interrupted", "optimal")
        assert_sound(sketch, result)


@pytest.mark.parametrize("looks", range(20))
def test_an_interrupt_during_presolve_gives_a_result(looks, monkeypatch):
    expired, count = Limits.expired, itertools.count()

    def interrupting(limits):
        limits.interrupted |= next(count) >= looks
        return expired(limits)

    monkeypatch.setattr(Limits, "expired", interrupting)
    assert gj.solve(gj.testlib.load("pump1", 1), threads=1).status == "interrupted"


def test_a_callback_can_stop_at_the_first_point():
    result = gj.solve(market_split(), callback=lambda progress: progress.objective is not None, time_limit=60)
    assert result.status == "interrupted" and result.bound < result.objective


@pytest.mark.parametrize("build", [lambda: native(MIXED), market_split])
def test_a_callbacks_error_is_raised_after_the_checkpoint_is_saved(build, tmp_path):
    def callback(progress):
        if progress.objective is not None:
            raise ValueError("mine")

    with pytest.raises(ValueError, match="mine"):
        gj.solve(build(), callback=callback, checkpoint=tmp_path / "state.json", time_limit=60)
    assert gj.solve(build(), checkpoint=tmp_path / "state.json", time_limit=0).objective is not None
    assert not workers()


def test_a_gap_of_zero_ends():
    for sketch, method in [(DISCRETE, "ngbd"), (MIXED, "lr")]:
        result = gj.solve(native(sketch), method, rel_gap=0, time_limit=60)
        assert result.status == "optimal" and result.objective - result.bound <= 1e-9
        assert_sound(sketch, result)


def test_a_gap_below_rounding_stalls_with_its_true_size():
    m = gj.Model()
    m.minimize(m.first_stage("x", lb=0.1, ub=1) * m.parameter("c", [1 / 3, 0.7]))
    for method in ("lr", "extensive"):
        result = gj.solve(m, method, rel_gap=0, abs_gap=0, time_limit=60)
        assert result.status == "stalled" and 0 < result.gap < 1e-12


CHILD = """
import json, signal, sys, threading, time
import gossip_jax as gj
from solving_cases import endless, market_split

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
for model, method in [(endless(), "lr"), (market_split(), "extensive")] * 2:
    told = []
    def tell(progress):
        if progress.objective is not None and not told:
            told.append(print(flush=True))
    result = gj.solve(model, method, time_limit=100, callback=tell)
    handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    restored = handlers == (signal.default_int_handler, signal.SIG_DFL)
    seen = [result.status, result.objective, result.bound, threading.active_count(), restored]
    print(json.dumps(seen), flush=True)
"""


def test_signals_return_the_best_point():
    with subprocess.Popen(
        [sys.executable, "-c", CHILD],
        stdout=subprocess.PIPE,
        env=child_environment(),
    ) as child:
        try:
            for number in (signal.SIGINT, signal.SIGINT, signal.SIGTERM, signal.SIGTERM):
                assert child.stdout.readline() == b"\n"
                time.sleep(0.1)
                child.send_signal(number)
                start, (status, objective, bound, threads, restored) = (
                    time.perf_counter(),
                    json.loads(child.stdout.readline()),
                )
                assert time.perf_counter() - start < 2
                assert status == "interrupted" and bound < objective and threads == 1 and restored
            assert child.wait(30) == 0
        finally:
            child.kill()


def test_solving_from_another_thread():
    results = []
    threads = [
        threading.Thread(target=lambda run=run: results.append((run[0], gj.solve(native(run[0]), run[1]))))
        for run in RUNS[2:]
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 2
    for sketch, result in results:
        assert_solved(sketch, result)


@pytest.mark.parametrize(("case", "method"), [("reliability1", "ngbd"), ("pooling1", "lr")])
def test_the_answer_repeats_whatever_the_threads(case, method):
    model = gj.testlib.load(case, scenarios=64)
    one, two = (gj.solve(model, method, threads=n, lp_engine="highs", node_limit=200) for n in (1, 2))
    assert [step[1:] for step in one.history] == [step[1:] for step in two.history]
    assert one.stats.counts == two.stats.counts and one.objective is not None
    for name, values in (one.first_stage | one.recourse).items():
        np.testing.assert_array_equal(values, (two.first_stage | two.recourse)[name])

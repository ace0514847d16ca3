"""Memory, and what a solve leaves behind in the process."""

import gc
import threading

import jax
import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved, assert_sound, endless

import gossip_jax as gj
from gossip_jax import solving
from gossip_jax.forest.tree_batch import TreeBatch


def test_a_problem_too_large_is_refused_before_it_is_lifted(monkeypatch):
    monkeypatch.setattr(solving, "Scenarios", None)
    with pytest.raises(gj.ModelError, match=r"needs about [\d.]+ GB, and memory_limit is 0.02 GB"):
        gj.solve(gj.testlib.load("pooling1", scenarios=5000), memory_limit=0.02)


def test_the_default_limit_refuses_what_no_machine_holds():
    m = gj.Model()
    y = m.recourse("y", 20_000, 0, 1)
    m.minimize(y.sum() + m.parameter("d", np.arange(2e6)) * y[0])
    with pytest.raises(gj.ModelError, match="memory_limit"):
        gj.solve(m)


def test_open_nodes_stay_within_the_limit(monkeypatch):
    held, real = [], TreeBatch.expand

    def expand(batch, *arguments, **keywords):
        made = real(batch, *arguments, **keywords)
        held.append(len(batch.store.open) * batch.store.node_bytes)
        return made

    monkeypatch.setattr(TreeBatch, "expand", expand)
    model, limit = endless(scenarios=1, size=20), 0.001
    free = gj.solve(model, node_limit=150, lp_engine="highs")
    unlimited, held[:] = max(held), []
    tight = gj.solve(model, node_limit=150, lp_engine="highs", memory_limit=limit)
    assert max(held) <= 0.1 * limit * 2**30 < unlimited
    assert tight.bound <= free.objective and tight.status != "optimal"


def test_a_search_with_no_memory_to_spare_stays_sound(monkeypatch):
    monkeypatch.setattr(solving, "check_size", lambda *arguments: 1.0)
    for sketch, method in [(MIXED, "lr"), (MIXED, "extensive"), (DISCRETE, "ngbd")]:
        assert_sound(sketch, gj.solve(native(sketch), method, node_limit=200))


def test_repeated_solves_leave_nothing_behind():
    def remains():
        for sketch, method in [(MIXED, "mlr"), (DISCRETE, "ngbd")]:
            gj.solve(native(sketch), method)
        gc.collect()
        ours = [type(item).__module__ for item in gc.get_objects()]
        ours = [name for name in ours if isinstance(name, str) and name.startswith(("gossip_jax", "highspy"))]
        return len(ours), threading.active_count()

    before = remains()
    assert all(now <= then for now, then in zip(remains(), before, strict=True))


def test_no_global_setting_changes():
    before = dict(jax.config.values), np.geterr(), np.random.get_state()[1].tolist()
    assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="jax"))
    assert (dict(jax.config.values), np.geterr(), np.random.get_state()[1].tolist()) == before
    assert jax.numpy.ones(1).dtype == np.float32

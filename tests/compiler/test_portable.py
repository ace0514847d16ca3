"""The bookkeeping does the same as Python and as machine code."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.compiler import machine, portable
from gossip_jax.compiler.arguments import pinned
from gossip_jax.compiler.entry_points import bound
from gossip_jax.methods.state import cut_loops as loops
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.workers import Workers


@pytest.mark.parametrize(("case", "scenarios"), [("pooling1", 9), ("pump1", 1), ("tank_continuous", 1)])
def test_a_solve_takes_the_same_course_to_the_bit(case, scenarios, monkeypatch):
    def course():
        result = gj.solve(gj.testlib.load(case, scenarios), node_limit=1500, threads=1)
        return result.objective, result.bound, result.stats.nodes, result.stats.counts

    as_python, interpreted = portable.as_python, []
    monkeypatch.setattr(
        portable, "as_python", lambda f, *given: interpreted.append(f) or as_python(f, *given)
    )
    monkeypatch.setattr(portable, "_WORTHWHILE", 0)
    compiled = course()
    assert not interpreted
    monkeypatch.setattr(portable, "_WORTHWHILE", np.inf)
    monkeypatch.setattr(portable, "machine", SimpleNamespace(is_loaded=lambda module: False))
    assert course() == compiled and len({function.__module__ for function in interpreted}) >= 6


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_the_copy_of_a_pinned_group_is_read_at_its_own_addresses(copied):
    def values(cuts):
        bound(loops.write_below, cuts, point := np.ones(1), lower := np.zeros(2))()
        return lower / point

    cuts = pinned(loops.Round(np.array([1.0, 2.0]), np.ones((2, 1)), 2, 1))
    assert values(cuts) == pytest.approx([2, 3])
    twin, other = copied(cuts), cuts._replace(constant=np.zeros(2))
    cuts.constant[:] = 10
    assert np.array([*map(values, (cuts, twin, other))]) == pytest.approx(
        np.array([[11, 11], [2, 3], [1, 1]])
    )


def test_a_unit_is_compiled_once_however_many_threads_want_it(monkeypatch):
    def write(key):
        written.append(key)
        return machine.Unit({"f": f'define i64 @"{key}"() {{\nret i64 7\n}}'}, [])

    monkeypatch.setenv("GOSSIP_JAX_CACHE", "off")
    written, keys = [], [f"once.{k}" for k in range(6)]
    ways = [machine.load, machine.prepare, machine.prepare]
    with Runtime(threads=3) as runtime:
        runtime.workers.map(lambda way: [way(key, write) for key in keys], ways)
    assert sorted(written) == keys and all(map(machine.address, keys))


def test_threads_that_share_the_rows_change_nothing(monkeypatch):
    def course(threads):
        result = gj.solve(gj.testlib.load("pooling1", 50), threads=threads)
        return result.objective, result.bound, result.stats.nodes, result.stats.counts

    alone, seen, share_out = course(1), [], Workers.share_out
    monkeypatch.setattr(portable, "_TURNS_OF_A_THREAD", 10)
    monkeypatch.setattr(
        Workers, "share_out", lambda *given, parts: seen.append(parts) or share_out(*given, parts)
    )
    assert course(3) == alone and max(seen) > 3

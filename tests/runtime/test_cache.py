"""The kernels on disk."""

import os
import subprocess
import sys
import textwrap

import pytest
from sketches import native
from solving_cases import DISCRETE, assert_solved

import gossip_jax as gj
from gossip_jax.kernels import cpu, lane
from gossip_jax.runtime import cache


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Fetches a small kernel through an empty cache, and says how many have been built so far."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    made = []

    def fetch(key="triple"):
        assert cache.remembered(key, lambda: made.append(1) or bytes(range(200))) == bytes(range(200))
        return len(made)

    return fetch


def test_a_kernel_is_built_once_for_each_key_and_installation(builds, monkeypatch):
    assert [builds(), builds(), builds("other")] == [1, 1, 2]
    assert cache.folder().stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(cache, "_installation", lambda: b"another version")
    assert builds() == 3


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:99] + data[100:]]
)
def test_a_damaged_file_is_replaced(builds, damage):
    builds()
    (path,) = cache.folder().iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [builds(), builds()] == [2, 2]


def test_what_others_can_write_is_never_loaded(builds):
    builds()
    next(cache.folder().iterdir()).chmod(0o666)
    assert builds() == 2
    cache.folder().chmod(0o777)
    assert [builds(), builds()] == [3, 4]


def test_the_cache_can_be_off_or_impossible(builds, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "file" / "cache"))
    assert [builds(), builds()] == [1, 2]
    monkeypatch.setenv(cache.VARIABLE, "off")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [builds(), builds()] == [3, 4] and not cache.folder().exists()


def in_new_process(program, **settings):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | settings
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert not done.returncode, done.stderr
    return done.stdout


def test_a_solve_takes_one_course_whatever_the_cache_and_the_threads_and_never_imports_jax(tmp_path):
    program = """
        import os, sys, gossip_jax as gj
        from gossip_jax.compiler import llvm

        compiled, real = [], llvm.object_code
        llvm.object_code = lambda unit: compiled.append(unit) or real(unit)
        r = gj.solve(gj.testlib.load("pooling1", 300), threads=int(os.environ["THREADS"]))
        assert r.stats.lane_fill == 1
        assert 0 < r.stats.kernel_seconds < r.stats.seconds - r.stats.compile_seconds
        print(bool(compiled), "jax" in sys.modules, r.status, r.objective, r.bound, r.stats.counts, sep=";")
    """
    folder = {cache.VARIABLE: str(tmp_path / "cache"), "GOSSIP_JAX_KERNELS": "cpu"}
    cold, warm = (in_new_process(program, THREADS=threads, **folder).split(";") for threads in "21")
    assert (cold[:3], warm[:2]) == (["True", "False", "optimal"], ["False", "False"]) and cold[2:] == warm[2:]


def test_with_highs_our_simplex_method_solves_nothing(monkeypatch):
    lanes = []
    monkeypatch.setattr(cpu, "Lane", lambda *given: lanes.append(lane.Lane(*given)) or lanes[-1])
    assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="highs"))
    assert lanes and not any(own.simplex.weights.any() for own in lanes)
    gj.solve(native(DISCRETE), device="cpu")
    assert any(own.simplex.weights.any() for own in lanes)

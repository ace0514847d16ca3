"""The kernels on disk, and a solve that must do without them."""

import os
import subprocess
import sys
import textwrap

import jax
import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, assert_solved

import gossip_jax as gj
from gossip_jax.bounding.gpu_form import Abreast
from gossip_jax.jit import machine
from gossip_jax.runtime import cache, compilation


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Fetches a small kernel through an empty cache, and says how many have been built so far."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    made, x = [], np.ones(2, np.float32)

    def build():
        made.append(1)
        return {"code": jax.jit(lambda x: 3 * x).lower(x).compile()}

    def fetch(key="triple"):
        monkeypatch.setattr(compilation, "_kernels", type(compilation._kernels)())
        assert compilation.started(key, jax.devices()[0], build).result()["code"](x).tolist() == [3, 3]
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
        from gossip_jax.jit import machine

        compiled, real = [], machine._compiled
        machine._compiled = lambda unit: compiled.append(unit) or real(unit)
        r = gj.solve(gj.testlib.load("pooling1", 300), threads=int(os.environ["THREADS"]))
        assert r.stats.lane_fill == 1
        assert 0 < r.stats.kernel_seconds < r.stats.seconds - r.stats.compile_seconds
        print(bool(compiled), "jax" in sys.modules, r.status, r.objective, r.bound, r.stats.counts, sep=";")
    """
    folder = {cache.VARIABLE: str(tmp_path / "cache"), "GOSSIP_JAX_KERNELS": "cpu"}
    cold, warm = (in_new_process(program, THREADS=threads, **folder).split(";") for threads in "21")
    assert (cold[:3], warm[:2]) == (["True", "False", "optimal"], ["False", "False"]) and cold[2:] == warm[2:]


def test_with_highs_no_kernel_bounds_a_box():
    assert gj.solve(native(DISCRETE), lp_engine="highs").stats.lane_fill == 0


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_a_compiler_error_is_reported_and_survived(form, monkeypatch):
    def refuse(*arguments):
        raise RuntimeError("injected")

    monkeypatch.setenv(cache.VARIABLE, "off")
    monkeypatch.setenv("GOSSIP_JAX_KERNELS", form)
    monkeypatch.setattr(compilation, "_kernels", type(compilation._kernels)())
    monkeypatch.setattr(Abreast, "compile", refuse)
    monkeypatch.setattr(machine, "_loaded", set())
    monkeypatch.setattr(machine, "_code", {})
    monkeypatch.setattr(machine, "_compiled", refuse)
    with pytest.warns(RuntimeWarning, match="compilation failed.*injected"):
        result = gj.solve(native(DISCRETE), lp_engine="jax", threads=1)
    assert_solved(DISCRETE, result)

"""The kernels on disk, and those that serve several structures."""

from contextlib import closing

import jax
import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, assert_solved

import gossip_jax as gj
from gossip_jax.bounding import cpu_form
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.sparsity import Pattern
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.runtime import cache, compilation
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial import compiling
from gossip_jax.spatial.kernels import Kernels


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


def test_one_lp_kernel_serves_smaller_patterns_as_highs_would():
    rng = np.random.default_rng(0)

    def bounds(budget, engine, structure, rows, box, cost):
        kernels = Kernels(structure, budget, engine)
        return kernels.map(lambda _: kernels.solve(kernels.query(rows, box, cost)).bound, 1, boxes=0)

    with closing(Budget()) as budget, closing(Budget()) as eager:
        for m, n in (16, 16), (9, 13), (3, 2):
            pattern = Pattern(*np.nonzero((rng.random((m, n)) < 0.4) | np.eye(m, n, dtype=bool)), (m, n))
            rows = Rows(
                rng.normal(size=(pattern.entries, 40)), rng.normal(size=(m, 40)) - 1, np.full((m, 40), np.inf)
            )
            lps = (
                Structure(pattern, (), (), np.zeros(n, bool)),
                rows,
                Interval(-rng.random((n, 40)), rng.random((n, 40))),
            )
            cost = rng.normal(size=(n, 40))
            found = bounds(budget, "jax", *lps, cost)
            np.testing.assert_allclose(found, bounds(eager, "highs", *lps, cost), atol=1e-6)
            assert 0 < np.isinf(found).sum() < 40
        assert len(compiling.shelf_of(budget).ready) == 1 and not budget.counts["second tries"]


def test_a_solve_takes_one_course_whatever_is_compiled_already(monkeypatch):
    monkeypatch.setattr(compiling, "_price", lambda form: 20_000 if form.name == "lp" else 10**12)
    first, second = (gj.solve(native(DISCRETE), rel_gap=1e-6, threads=threads) for threads in (2, 1))
    assert (first.bound, first.objective, first.stats.counts) == (
        second.bound,
        second.objective,
        second.stats.counts,
    )
    stats = first.stats
    assert stats.lane_fill == 1 and 0 < stats.kernel_seconds < stats.seconds - stats.compile_seconds
    assert gj.solve(native(DISCRETE), lp_engine="highs").stats.kernel_seconds == 0


def test_a_compiler_error_is_reported_and_survived(monkeypatch):
    def refuse(*arguments, **named):
        raise jax.errors.JaxRuntimeError("injected")

    monkeypatch.setenv(cache.VARIABLE, "off")
    monkeypatch.setattr(compilation, "_kernels", type(compilation._kernels)())
    monkeypatch.setattr(cpu_form, "lane_by_lane", refuse)
    with pytest.warns(RuntimeWarning, match="compilation failed.*injected"):
        assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="jax"))
